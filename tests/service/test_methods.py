"""Which method a service runs, a user's own classes in it, and how it says so."""

from pathlib import Path

import pytest

from railslice.planning.solvers import Solver
from railslice.plugins import import_class
from railslice_proto.errors import InputError
from tests.support.checks import admitted, create, listed, problem, provider, providers_of, settles
from tests.support.pages import teach
from tests.support.waiting import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
OWN_MODEL = f"{EXAMPLES}/own_model.py:RecentAnswers"
OWN_SOLVER = f"{EXAMPLES}/own_solver.py:EvenSplit"
OWN_CLASSES = """
import threading
from railslice.planning.risk.paper import PaperModel
from railslice.planning.solvers import Exact, Solution, Solver

class Saved(PaperModel):
    pass

class Brittle(PaperModel):
    def learn(self, feedback):
        if len(feedback.rows) > 1 and self.failures:
            self.failures -= 1
            raise ZeroDivisionError
        super().learn(feedback)
    failures = 2

class Greedy(Solver):
    def solve(self, problem):
        self.threads.add(threading.current_thread().name)
        if problem.budget_ms == 66:
            return Solution((0, 0), [66, 66])
        if any(menu.refusals for menu in problem.menus):
            raise ZeroDivisionError
        return Exact().solve(problem)
    threads = set()

class Lazy(Solver):
    def solve(self, problem):
        return Solution((0,), [1.0])
"""


@pytest.fixture
def own(tmp_path):
    (file := tmp_path / "own.py").write_text(OWN_CLASSES)
    return lambda name: f"{file}:{name}"


def plan(server, delay_ms=50, **more):
    return server.http.post("/v1/plans", json={"delay_ms": delay_ms, **more}).json()


@pytest.mark.parametrize(
    ("settings", "words", "attempts"),
    [
        ({}, "Railslice's default planner", 3),
        ({"preset": "paper"}, "RAILS as published", 1),
        ({"preset": "paper", "max_attempts": 4}, "RAILS as published", 4),
        ({"solver": OWN_SOLVER}, "The default preset with the solver EvenSplit", 3),
    ],
)
def test_it_names_its_method_and_makes_its_attempts(
    orchestrate, scripted, settings, words, attempts
):
    server = orchestrate(*(f"ran-{n}" for n in range(6)), **settings)
    stats, preset = server.http.get("/v1/stats").json(), settings.get("preset", "default")
    assert (stats["preset"], stats["method"], stats["max_attempts"]) == (preset, words, attempts)
    labels = f'preset="{preset}",risk_model="",solver="{stats["solver"] or ""}"'
    assert f"railslice_method_info{{{labels}}} 1.0" in server.http.get("/metrics").text
    for n in range(6):
        scripted[f"ran-{n}"].min_delay_ms = 1000
    problem(create(server), 409, "refused")
    problem(create(server, max_attempts=2), 409, "refused")
    assert [each["attempts"] for each in listed(server)] == [2, attempts]


def test_the_paper_preset_shows_each_buffer_and_its_updates_also_after_a_restart(orchestrate):
    server = orchestrate("ran-0", "core-0", preset="paper")
    for _ in range(2):
        teach(server, ran_0=21)
    server.stop()
    server = orchestrate(preset="paper")
    # Of 320 answers, the oldest 20 have left: 10 refusals and 10 accepts.
    assert provider(server, "ran-0")["training"] == {
        **{"buffered": 300, "buffered_accepts": 230, "buffer_size": 300},
        **{"answers": 320, "updates": 2, "iterations": 20},
    }
    assert provider(server, "core-0")["training"]["updates"] == 0
    server.stop()
    assert provider(orchestrate(), "ran-0")["training"] is None


def test_own_classes_plan_and_a_model_that_cannot_be_saved_learns_from_the_log(orchestrate):
    classes = {"risk_model": OWN_MODEL, "solver": OWN_SOLVER}
    server = orchestrate("ran-0", "ran-1", "core-0", **classes)
    teach(server, ran_0=40, ran_1=10, core_0=20)
    before = plan(server)
    assert [(x["provider"], x["delay_ms"]) for x in before["allocations"]] == [
        ("ran-1", 25),
        ("core-0", 25),
    ]
    server.stop()
    server = orchestrate(**classes)
    assert plan(server) == before
    assert providers_of(admitted(server, 50)) == ["ran-1", "core-0"]


def test_trying_a_model_costs_no_other_its_saved_state(orchestrate, own):
    def updates(rounds, **settings):
        server = orchestrate("ran-0", preset="paper", **settings)
        for _ in range(rounds):
            teach(server, ran_0=20)
        count = provider(server, "ran-0")["training"]["updates"]
        server.stop()
        return count

    # The new model learns the log's 480 answers in rounds of 10, and the old one only the rest.
    assert [updates(3), updates(1, risk_model=own("Saved"))] == [3, 49]
    assert [updates(0), updates(0, risk_model=own("Saved"))] == [4, 49]


def test_rails_starts_trained_on_the_feedback_that_the_default_has_stored(orchestrate):
    server = orchestrate("ran-0", "ran-1", "core-0")
    teach(server, ran_0=40, ran_1=5, core_0=20)
    server.stop()
    server = orchestrate(preset="paper")
    assert providers_of(admitted(server, 60, min_acceptance=0.8)) == ["ran-1", "core-0"]


def test_no_budget_is_suggested_that_an_own_solver_might_not_make_good(orchestrate):
    server = orchestrate("ran-0", "core-0", solver=OWN_SOLVER)
    teach(server, ran_0=5, core_0=60)
    assert (plan(server)["hopeless"], plan(server)["suggested_delay_ms"]) == (True, None)


def test_a_round_that_fails_is_tried_again_with_each_answer_once(orchestrate, own):
    server = orchestrate("ran-0", risk_model=own("Brittle"))
    seen = [{"provider": "ran-0", "delay_ms": 9, "accepted": True}] * 5
    server.http.post("/v1/feedback", json={"observations": seen})
    eventually(lambda: provider(server, "ran-0")["training"]["updates"])
    assert provider(server, "ran-0")["training"]["answers"] == 5


@pytest.mark.slow
def test_a_faulty_solver_is_the_servers_fault_and_leaves_nothing_held(orchestrate, scripted, own):
    server = orchestrate("ran-0", "ran-1", "core-0", solver=own("Greedy"))
    assert "solver Greedy gave delays" in problem(create(server, 66), 500, "internal")["detail"]
    scripted["ran-0"].min_delay_ms = scripted["ran-1"].min_delay_ms = 1000
    problem(create(server), 500, "internal")
    assert len(scripted["core-0"].puts) == 1
    settles(server, scripted)
    threads = import_class(own("Greedy"), Solver).threads
    assert {name.partition("_")[0] for name in threads} == {"learner", "planner"}


@pytest.mark.parametrize(
    ("setting", "name", "cause"),
    [
        ("solver", "Absent", "cannot load"),
        ("risk_model", "Greedy", "not a subclass"),
        ("solver", "Lazy", "solver Lazy must give one option"),
    ],
)
def test_a_class_that_cannot_serve_stops_the_start(orchestrate, own, setting, name, cause):
    with pytest.raises(InputError, match=cause):
        orchestrate(**{setting: own(name)})
