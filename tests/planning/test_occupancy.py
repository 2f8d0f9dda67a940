"""Plans that know what we hold, and that look ahead."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice import InputError, Planner
from railslice.planning import Ask, Load, Progress, Sla
from railslice.planning.solvers import Rails
from tests.planning.known import known_planner, providers

FLOORS = {"fast": 2.0, "slow": 10.0}


def teach(planner, unit_ms=1.0, mbps=100.0, room=5):
    """Fill both providers a few times with tight and loose asks, which `room` of fill one."""
    for _ in range(3):
        for id, floor in FLOORS.items():
            for held, delay in [
                *((n, (3, 20)[n % 2]) for n in range(room)),
                (room - 1, 20),
                (room, 20),
            ]:
                accepted = held < room and delay >= floor
                planner.observe(id, delay * unit_ms, accepted, mbps, load=Load(held, held * mbps))
            planner.learn()
    return planner


def taught(**options):
    return teach(Planner({"ran": list(FLOORS)}), **options)


def holding(fast, slow, mbps=100.0):
    return {"fast": Load(fast, fast * mbps), "slow": Load(slow, slow * mbps)}


@pytest.fixture(scope="module")
def snapshot():
    return taught().snapshot()


@pytest.mark.parametrize(("unit_ms", "mbps"), [(1, 100), (0.05, 0.3), (400, 2e4), (1, 0)])
def test_a_full_provider_is_passed_over_until_it_has_room_at_any_scale(unit_ms, mbps):
    planner = taught(unit_ms=unit_ms, mbps=mbps)

    def plan(fast, slow):
        load = holding(fast, slow, mbps)
        return planner.plan(20 * unit_ms, throughput_mbps=mbps or None, load=load)

    assert (providers(plan(5, 4)), providers(plan(4, 5))) == (["slow"], ["fast"])
    assert plan(4, 5).predicted_acceptance > 0.85
    assert plan(5, 5).predicted_acceptance < 0.15


def test_a_loose_request_leaves_the_last_fast_room_and_says_so():
    planner = taught()
    for _ in range(20):
        planner.observe("fast", 20, True, 100, load=Load(4, 400))
    planner.learn()
    at, sla = planner.snapshot().at(holding(3, 4)), Sla(20, throughput_mbps=100)
    myopic, thrifty = at.plan(sla, look_ahead=False), at.plan(sla)
    assert (providers(myopic), myopic.spared) == (["fast"], ())
    assert (providers(thrifty), thrifty.optimal) == (["slow"], False)
    (spared,) = thrifty.spared
    assert (spared.domain, spared.provider) == ("ran", "fast")
    assert "about 3 ms" in spared.reason
    honest = at.provider_curves(["slow"], [20], 100)[0].item()
    assert thrifty.predicted_acceptance == pytest.approx(honest)
    assert providers(at.plan(Sla(3, throughput_mbps=100))) == ["fast"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 7), st.integers(0, 7), st.floats(0.5, 50), st.floats(1, 300))
def test_looking_ahead_never_gives_up_much_of_a_requests_chance(snapshot, fast, slow, ms, mbps):
    at, sla = snapshot.at(holding(fast, slow)), Sla(ms, throughput_mbps=mbps)
    best, thrifty = at.plan(sla, look_ahead=False), at.plan(sla)
    assert thrifty.predicted_acceptance >= 0.74 * best.predicted_acceptance
    assert thrifty.hopeless == best.hopeless
    assert bool(thrifty.spared) == (providers(thrifty) != providers(best))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 9), st.floats(0, 900), st.floats(0, 500))
def test_acceptance_rises_with_delay_and_falls_with_load(snapshot, slices, mbps, more):
    def curves(load):
        at = snapshot.at(dict.fromkeys(FLOORS, load))
        return at.provider_curves(list(FLOORS), np.geomspace(1e-3, 1e5, 80), 100)

    chances, low, high = curves(Load(slices, mbps))
    assert (np.diff(chances) >= -1e-6).all()
    assert ((low >= 0) & (low <= chances + 1e-9) & (chances <= high + 1e-9) & (high <= 1)).all()
    assert (curves(Load(slices + 1, mbps + more))[0] <= chances + 1e-6).all()


def test_where_nothing_is_scarce_the_load_changes_no_plan():
    blind, told = (Planner({"ran": ["a", "b"], "core": ["c", "d"]}) for _ in range(2))
    rng = np.random.default_rng(1000)
    for held in range(60):
        for id, floor in zip("abcd", (10, 20, 15, 25), strict=True):
            delay = rng.uniform(5, 70)
            accepted = delay > floor + rng.exponential(5)
            blind.observe(id, delay, accepted, 10)
            told.observe(id, delay, accepted, 10, load=Load(held, 10 * held))
        blind.learn()
        told.learn()
    load = dict.fromkeys("abcd", Load(60, 600))
    assert told.plan(70, throughput_mbps=10, load=load) == blind.plan(70, throughput_mbps=10)


def test_a_capacity_that_has_grown_is_learnt_anew():
    planner = teach(taught(), room=9)
    assert planner.plan(20, throughput_mbps=100, load=holding(7, 7)).predicted_acceptance > 0.7


@pytest.mark.parametrize("solver", [None, Rails])
@pytest.mark.parametrize("declared", [{"capacity_mbps": 0.3}, {"capacity_slices": 3}])
def test_a_declared_capacity_holds_with_any_model_and_solver(declared, solver):
    planner = known_planner({"a": [5, 15]}, terms={"a0": declared}, solver=solver)
    plans = [planner.plan(20, throughput_mbps=0.1, load={"a0": Load(n, n * 0.1)}) for n in (2, 3)]
    assert [providers(plan) for plan in plans] == [["a0"], ["a1"]]
    assert planner.plan(20, throughput_mbps=0.1, pin=["a0"], load={"a0": Load(3, 0.3)}).hopeless


def test_a_model_that_knows_nothing_of_load_gains_from_it_too():
    planner = known_planner({"a": [5, 15]})
    for held in [0, 1, 2, 3, 3, 2, 3]:
        planner.observe("a0", 30, held < 3, load=Load(held))
        planner.learn()
    assert [providers(planner.plan(30, load={"a0": Load(n)})) for n in (1, 3)] == [["a0"], ["a1"]]


def test_a_retry_does_not_ask_a_rule_to_think_again(snapshot):
    progress = Progress(refused=[Ask("fast", 15)])
    plan = snapshot.at(holding(4, 5)).plan(Sla(20, throughput_mbps=150), progress=progress)
    assert plan.predicted_acceptance < 0.1


def test_all_of_it_is_saved_and_survives_a_removal():
    planner = Planner({"ran": ["gone", *FLOORS]})
    teach(planner).observe("fast", 20, False, 100, load=Load(4, 400), site="harbour")
    planner.add_provider("slow", "ran", capacity_slices=4)
    planner.remove_provider("gone")
    twin = Planner.load(planner.dump())
    for each in planner, twin:
        each.learn()
    for load in holding(5, 3), holding(1, 4), holding(4, 4):
        ours, theirs = (each.plan(20, throughput_mbps=100, load=load) for each in (planner, twin))
        assert ours == theirs
    assert providers(twin.plan(20, throughput_mbps=100, load=holding(5, 3))) == ["slow"]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda p: p.observe("fast", 1, True, load=Load(-1)), "from 0 up"),
        (lambda p: p.observe("fast", 1, True, load=3), "must be a Load"),
        (lambda p: p.observe_many(["fast"], [1], [True], load=[]), "one entry"),
        (lambda p: p.plan(1, load={"fast": Load(1, float("nan"))}), "from 0 up"),
        (lambda p: p.plan(1, load={"typo": Load()}), "load: there is no provider"),
        (lambda p: p.add_provider("x", "ran", capacity_mbps=0), "capacity_mbps"),
        (lambda p: p.add_provider("x", "ran", capacity_slices=1.5), "capacity_slices"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    planner = Planner()
    planner.add_provider("fast", "ran", capacity_slices=1)
    with pytest.raises(InputError, match=cause):
        mistake(planner)


@pytest.mark.parametrize("seed", range(3))
def test_chance_refusals_under_an_ever_rising_load_are_no_capacity(seed):
    planner, dice = Planner({"ran": ["only"]}), np.random.default_rng(seed)
    for round in range(25):
        others = dice.uniform(10, 60, 40)
        planner.observe_many(["only"] * 40, others, dice.random(40) < 0.97 * (others > 20))
        for held in range(100 * round, 100 * (round + 1)):
            planner.observe("only", dice.uniform(30, 45), dice.random() < 0.97, load=Load(held, 0))
        planner.learn()
        assert not planner.snapshot().heeds_load


EXTREME_MBPS = st.sampled_from([0, 5e-324, 1e-300, 1e-9, 1, 1e9])


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-300, 0.01, 5, 6e4]), st.booleans(), *[EXTREME_MBPS] * 2),
        min_size=1,
        max_size=8,
    ),
    st.booleans(),
)
def test_no_amount_that_the_api_lets_through_spoils_a_round(asks, scarce):
    planner = taught() if scarce else Planner({"ran": list(FLOORS)})
    for held, (delay_ms, accepted, mbps, held_mbps) in enumerate(asks):
        load = Load(held + 1, held_mbps)
        planner.observe("fast", delay_ms, accepted, mbps, load=load)
        planner.learn()
        plan = planner.plan(20, throughput_mbps=mbps or None, load={"fast": load})
        assert 0 <= plan.predicted_acceptance <= 1


def fill_sites(planner, shared):
    """Two sites hold three slices each, or three together. Each takes its turn to fill first."""
    rng = np.random.default_rng(0)
    for _ in range(12):
        held = {"harbour": 0, "mine": 0}
        for site in rng.choice(list(held), 9).tolist():
            whole, there = (Load(n, 100 * n) for n in (sum(held.values()), held[site]))
            accepted = (whole if shared else there).slices < 3
            planner.observe("a", 20, accepted, 100, load=whole, site=site, site_load=there)
            held[site] += accepted
            planner.learn()
    return planner


@pytest.mark.parametrize("shared", [False, True])
def test_the_answers_show_whether_sites_share_their_room(shared):
    planner = Planner.load(fill_sites(Planner({"ran": ["a"]}), shared).dump())
    full = {"a": Load(3, 300)}

    def chance(site, site_load):
        terms = {"throughput_mbps": 100, "site": site, "load": full, "site_load": site_load}
        return planner.plan(20, **terms).predicted_acceptance

    assert chance("harbour", full) < 0.2
    assert chance("mine", {}) < 0.2 if shared else chance("mine", {}) > 0.8
    known = [any(planner.snapshot().learnt_capacity("a", site)) for site in (None, "mine")]
    assert known == [shared, not shared]


def test_a_capacity_that_a_site_declares_holds_there_alone():
    planner, held = Planner(), {"a": Load(1, 100)}
    planner.add_provider("a", "ran", sites={"harbour": {"capacity_mbps": 150}})
    chances = [
        planner.plan(20, throughput_mbps=100, site=site, load=held, site_load=held)
        for site in ("harbour", "mine")
    ]
    assert [plan.predicted_acceptance > 0 for plan in chances] == [False, True]


def test_the_cheapest_plan_still_spares_the_last_fast_room():
    planner = taught()
    for id, price in ("fast", 1), ("slow", 1.001):
        planner.add_provider(id, "ran", price=price)
    sla = Sla(20, throughput_mbps=100, objective="cheapest")
    plan = partial(planner.snapshot().at(holding(4, 1)).plan, sla, attempts_left=3)
    assert [providers(plan(look_ahead=x)) for x in (False, True)] == [["fast"], ["slow"]]


def test_the_cheapest_plan_tries_a_cheap_provider_that_has_never_answered():
    planner = taught()
    for id, price in ("fast", 5), ("slow", 5), ("new", 1):
        planner.add_provider(id, "ran", price=price)
    assert providers(planner.plan(20, objective="cheapest")) == ["new"]
    last = planner.snapshot().plan(Sla(20, objective="cheapest"), attempts_left=1)
    assert providers(last) != ["new"]


def test_a_long_shot_at_a_low_price_is_taken_and_is_not_called_hopeless():
    planner = Planner()
    for domain in "abc":
        for id, price, share in (f"{domain}-dear", 10, 1), (f"{domain}-cheap", 1, 0.3):
            planner.add_provider(id, domain, price=price)
            planner.observe_many(
                [id] * 200, np.linspace(5, 60, 200), np.arange(200) % 10 < 10 * share
            )
    planner.learn()
    plan = planner.plan(90, objective="cheapest")
    assert (plan.cost, plan.predicted_acceptance < 0.05, plan.hopeless) == (3, True, False)


def test_a_refusal_beyond_a_declared_capacity_teaches_no_other_limit():
    planner = Planner()
    planner.add_provider("a", "ran", capacity_slices=3)
    for held, accepted in [(0, True), (1, True), (2, True)] * 3 + [(3, False)] * 6:
        planner.observe("a", 50, accepted, 10, load=Load(held, 10 * held))
        planner.learn()
    assert planner.plan(50, throughput_mbps=10, load={"a": Load(2, 60)}).predicted_acceptance > 0.7
