"""What every built-in risk model must do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.planning import Planner
from railslice.planning.risk import RISK_MODELS, Feedback
from tests.risk.market import Market, queue

pytestmark = pytest.mark.parametrize("preset", RISK_MODELS)

DELAYS = np.concatenate([[0], np.geomspace(1e-4, 1.2e5, 400)])
OBSERVATION = st.tuples(
    st.integers(0, 2),
    st.floats(0, 60_000) | st.floats(0, 50),
    st.just(0.0) | st.floats(0, 1e9) | st.floats(0, 500),
    st.booleans(),
)


def feedback(observations):
    return Feedback(*map(np.array, zip(*observations, strict=True)))


def model_of(preset, domains="aabc"):
    model = RISK_MODELS[preset](seed=0)
    for domain in domains:
        model.add_provider(domain)
    return model


@settings(max_examples=40, deadline=None, derandomize=True)
@given(rounds=st.lists(st.lists(OBSERVATION, min_size=1, max_size=25), max_size=4))
@pytest.mark.slow
def test_after_any_feedback_curves_rise_with_delay_and_fall_with_throughput(preset, rounds):
    model = model_of(preset)
    for observations in rounds:
        model.learn(feedback(observations))
    rows = np.arange(4)
    for curves in model.curves(), model.curves().exploratory():
        values = np.array([curves.acceptance(rows, DELAYS, mbps) for mbps in (0, 1, 80, 1e4, 1e9)])
        assert ((values >= 0) & (values <= 1)).all()
        assert np.diff(values, axis=2).min() >= -1e-7
        assert np.diff(values, axis=0).max() <= 1e-7
        low, high = curves.band(rows, DELAYS, 80)
        assert (low <= values[2]).all()
        assert (values[2] <= high).all()


@pytest.mark.parametrize("scale", [0.004, 1, 400])
def test_it_learns_a_curve_at_any_scale(preset, scale):
    market = Market({"a-0": queue(25 * scale, 5 * scale)}, preset=preset)
    market.share(10 * scale, 100 * scale, rounds=25)
    below, middle, above = market.believed("a-0", *(scale * np.array([15, 29, 60])))
    assert below < 0.1
    assert middle == pytest.approx(0.55, abs=0.2)
    assert above > 0.93


def test_it_learns_that_throughput_hurts(preset):
    rng = np.random.default_rng(0)
    planner = Planner({"a": ["x"]}, preset=preset)
    for _ in range(25):
        delays, throughputs = rng.uniform(10, 100, 40), rng.uniform(10, 1000, 40)
        planner.observe_many(["x"] * 40, delays, (delays > 30) & (throughputs < 400), throughputs)
        planner.learn()
    assert planner.plan(70, throughput_mbps=100).predicted_acceptance > 0.85
    assert planner.plan(70, throughput_mbps=900).predicted_acceptance < 0.15


def test_curves_stay_as_they_were_when_the_model_goes_on(preset):
    model, rows = model_of(preset), np.arange(4)
    model.learn(feedback([(0, 20.0, 5.0, True), (2, 9.0, 0.0, False)]))
    curves = model.curves()
    before = curves.acceptance(rows, DELAYS, 5), *curves.band(rows, DELAYS)
    model.learn(feedback([(0, 20.0, 5.0, False)] * 50))
    model.remove_provider(1)
    assert np.array_equal(before, (curves.acceptance(rows, DELAYS, 5), *curves.band(rows, DELAYS)))
    assert not np.allclose(model.curves().acceptance(rows[:1], DELAYS, 5), before[0][0])


def test_when_a_provider_leaves_the_others_keep_their_curves(preset):
    market = Market({"a-0": queue(10), "b-0": queue(30), "b-1": queue(50)}, preset=preset)
    market.share(10, 100, rounds=3)
    before = market.believed("b-1", 40, 55, 70)
    market.planner.remove_provider("a-0")
    assert np.array_equal(market.believed("b-1", 40, 55, 70), before)
    market.planner.observe("b-1", 60, True)
    market.planner.learn()
    assert market.believed("b-1", 40)[0] < market.believed("b-0", 40)[0]


def test_a_restored_model_goes_on_exactly_as_the_original(preset):
    markets = [Market({"a-0": queue(10), "a-1": queue(20)}, preset=preset) for _ in range(2)]
    for market in markets:
        market.share(10, 100, rounds=3)
    markets[1].planner = Planner.load(markets[1].planner.dump())
    for market in markets:
        market.share(10, 100, rounds=2)
    assert np.array_equal(*(market.believed("a-1", *DELAYS) for market in markets))
