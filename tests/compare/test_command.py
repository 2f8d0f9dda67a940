"""`compare` and `bench-planning`, as users run them."""

import csv
import json
import re
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from railslice_controller.world import BUILT_IN, Scenario
from railslice_proto.errors import InputError
from railslice_sim.cli import app
from railslice_sim.compare import plots
from railslice_sim.compare.episode import Step
from railslice_sim.compare.results import WorldResult
from railslice_sim.planning_bench import timing
from tests.docs.test_manual import text_of

ROOT = Path(__file__).parents[2]
BRIEFLY = ["--runs", 1, "--steps", 2]
PLOTS = ["acceptance", "calibration", "curves", "min-delay", "run-time", "steps"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def sim(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def compared(*arguments):
    return json.loads(sim("compare", "--json", *arguments))


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


@pytest.mark.slow
def test_the_table_the_files_and_the_report_agree():
    table = sim("compare", "--runs", 2, "--steps", 2, "--out", "out")
    results = json.loads(Path("out/summary.json").read_text())["results"]
    report = Path("out/report.html").read_text(encoding="utf-8")
    trace = read_csv("out/trace.csv")
    assert [each["method"] for each in results] == [
        "nra",
        "rade",
        "rails",
        "raes",
        "railslice",
        "opt",
    ]
    for result, row in zip(results, read_csv("out/summary.csv"), strict=True):
        shown = f"{result['acceptance']:.3f} ± {result['acceptance_ci']:.3f}"
        assert shown in table
        assert shown in report
        assert float(row["acceptance"]) == result["acceptance"]
        steps = [float(s["true_acceptance"]) for s in trace if s["method"] == result["method"]]
        assert sum(steps) / 4 == pytest.approx(result["acceptance"])
    assert sorted(path.name for path in Path("out/plots").iterdir()) == [
        f"paper-{name}.{kind}" for name in PLOTS for kind in ("png", "svg")
    ]
    assert re.findall(r'(?:src|href)="(.{10})', report) == ["data:image"] * len(PLOTS)


def test_a_scenarios_name_stays_text():
    name = "=<b>$x^$/../[red]"
    Path("own.yaml").write_text(json.dumps({"name": name, "providers_per_domain": 1}))
    table = sim("compare", "--scenario", "own.yaml", "--methods", "nra", "--out", "out", *BRIEFLY)
    assert name in table
    assert "<b>" not in Path("out/report.html").read_text(encoding="utf-8")
    assert {row["world"] for row in read_csv("out/trace.csv")} == {f"'{name}"}
    assert len(list(Path("out/plots").iterdir())) == 2 * len(PLOTS)


def test_published_figures_stand_beside_ours_in_the_paper_s_world_alone():
    options = "--methods", "nra,opt", *BRIEFLY
    assert re.search(r"^nra +\| [\d.]+ +\| 0.71 ", sim("compare", *options, "--out", "out"), re.M)
    opening = re.search(r"<p.*?</p>", Path("out/report.html").read_text(encoding="utf-8"))[0]
    assert re.search(r"opt 0\.9\d\d \(published: 0.95\).* 10 runs of 100 steps", opening)
    assert ElementTree.parse("out/plots/paper-steps.svg").getroot().tag.endswith("svg")
    Path("own.yaml").write_text("{name: paper, budget_ms: 90}")
    assert "ublished" not in sim("compare", "--scenario", "own.yaml", *options)


def test_no_two_methods_share_a_panel():
    run = {0: [Step(0, {}, 0.9, 0.9, True, 1, 1, 1), Step(1, {}, 0.8, 0.7, True, 1, 1, 1)]}
    world = WorldResult("paper", Scenario(), {"rails": run, "raes": run})
    for plot in (plots._steps, plots._learning, plots._calibration):
        plot(figure := Figure(), world, 0)
        assert [axes.get_title() for axes in figure.axes] == ["rails", "raes"]


def test_a_policy_stands_in_one_table_with_the_methods_and_the_oracles():
    options = ["--scenario", "pipes", "--methods", "rails,railslice,slowest-fit", *BRIEFLY]
    results = compared(*options, "--policy", f"{ROOT}/examples/own_policy.py:Emptiest")["results"]
    assert [each["method"] for each in results] == ["rails", "railslice", "policy", "slowest-fit"]


@pytest.mark.slow
def test_the_suite_covers_every_world_and_says_what_it_skipped():
    Path("load.csv").write_text("step,a,b\n0,1,5\n1,2,4\n2,3,3\n")
    options = ["--suite", "--load-trace", "load.csv", "--methods", "railslice,opt"]
    document = compared(*options, "--runs", 1, "--steps", 1)
    assert {each["world"] for each in document["results"]} == {*BUILT_IN} - {"latency-trace"}
    assert document["notes"] == ["latency-trace was skipped: give its file with --latency-trace."]


def test_raes_is_left_out_where_it_would_take_hours():
    document = compared("--scenario", "domains-5", "--runs", 1, "--steps", 1)
    assert "raes" not in {each["method"] for each in document["results"]}
    assert "100,000 selections" in document["notes"][0]


@pytest.mark.slow
def test_processes_change_no_score():
    options = ["--methods", "rade", "--runs", 2, "--steps", 2]
    solver = ["--solver", f"{ROOT}/examples/own_solver.py:EvenSplit"]
    one, two = (compared(*options, *solver, "--jobs", jobs)["results"] for jobs in (1, 2))
    assert [each["acceptance"] for each in one] == [each["acceptance"] for each in two]


def test_the_example_classes_take_the_defaults_place():
    model = ["--risk-model", f"{ROOT}/examples/own_model.py:RecentAnswers"]
    nra, custom = compared("--methods", "nra", "--runs", 1, "--steps", 10, *model)["results"]
    assert custom["acceptance"] > nra["acceptance"] + 0.1

    Path("my_solvers.py").write_text((ROOT / "examples/own_solver.py").read_text())
    options = ["--methods", "custom", "--solver", "my_solvers:EvenSplit", "--out", "out"]
    sim("compare", *options, *BRIEFLY)
    assert {row["delays_ms"] for row in read_csv("out/trace.csv")} == {"33.3333 33.3333 33.3333"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--methods rails,best", "no method 'best'"),
        ("--methods custom", "needs --risk-model or --solver"),
        ("--methods policy", "needs --policy"),
        ("--policy railslice_sim.gym:Policy", "must define act"),
        ("--scenario papre", "no scenario 'papre'"),
        ("--scenario load-trace", "--trace"),
        ("--suite --trace load.csv", "--scenario"),
        ("--scenario domains-10 --methods raes", "nothing is left"),
        ("--solver mine.py", "file.py:Class"),
        ("--solver absent.py:Mine", "cannot load"),
        ("--solver absent:Mine", "cannot load"),
        ("--solver json:JSONDecoder", "not a subclass"),
        ("--risk-model railslice.planning.risk:RiskModel", "must define add_provider"),
    ],
)
def test_mistakes_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        sim("compare", *options.split())


PAGES = "walks/rails", "guides/experiments", "guides/gymnasium"
GUIDE = "".join(text_of(f"docs/{name}.md") for name in PAGES)
GUIDE = GUIDE.replace("\\\n", "")


@pytest.mark.parametrize("command", re.findall(r"^railslice-sim (compare.*)", GUIDE, re.MULTILINE))
@pytest.mark.slow
def test_the_guides_commands_run(command, monkeypatch):
    Path("examples").symlink_to(ROOT / "examples")
    Path("rush-hour.yaml").write_text(re.search(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[1])
    for name in "load.csv", "latency.csv":
        Path(name).write_text("step,a,b\n0,11,15\n1,12,14\n2,13,13\n")
    # Other tests cover what takes time: long runs, the processes and the plots.
    monkeypatch.setattr("railslice_sim.compare.report.draw", lambda world, seed: {})
    if "--refine-all" in command:
        command += " --scenario rush-hour.yaml"
    table = sim(*shlex.split(command), "--runs", 1, "--steps", 1, "--jobs", 1)
    assert re.search(r"^\w+ +\| [01]\.\d{3} ", table, re.MULTILINE)


@pytest.mark.slow
def test_the_planning_benchmark_prints_the_tables_of_its_page(monkeypatch):
    monkeypatch.setattr(timing, "_SIZES", [(2, 2)])
    monkeypatch.setattr(timing, "_ROUND_PROVIDERS", [3])
    monkeypatch.setattr(timing, "_SECONDS_A_MEDIAN", 0)

    def headers(text):
        lines = [line.strip("| ") for line in text.splitlines()]
        rules = [number for number, line in enumerate(lines) if line.startswith("---")]
        return [re.split(r" *\| *", lines[number - 1]) for number in rules]

    output = sim("bench-planning", "--instances", 3)
    page = (ROOT / "docs/benchmarks/planning.md").read_text(encoding="utf-8")
    assert len(headers(output)) == 4
    assert headers(output) == headers(page)
