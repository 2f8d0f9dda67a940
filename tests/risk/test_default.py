"""What the default model does beyond the contract."""

import numpy as np
import pytest

from tests.risk.market import Market, flat, hard, queue


def test_a_handful_of_answers_places_a_threshold():
    market = Market({"a-0": hard(30)})
    market.planner.observe_many(["a-0"] * 6, [10, 18, 26, 35, 50, 80], [0, 0, 0, 1, 1, 1])
    market.planner.learn()
    low, high = market.believed("a-0", 15, 55)
    assert low < 0.2 < 0.85 < high


def test_the_band_narrows_with_feedback_and_holds_the_truth():
    market = Market({"a-0": queue(20)})
    widths = []
    for rounds in 1, 30:
        market.share(10, 100, rounds=rounds)
        _, low, high = market.planner.snapshot().provider_curves(["a-0"], [25, 30])
        widths.append((high - low).mean())
    truth = queue(20)(np.array([25, 30]))
    assert widths[1] < widths[0] / 1.5
    assert (low - 0.03 < truth).all()
    assert (truth < high + 0.03).all()


def test_it_follows_a_jump_within_a_round_and_remembers_the_way_back():
    market = Market({"a-0": queue(15)})
    market.share(10, 100, rounds=20)
    for threshold, rounds, believed in (45, 1, 0.0), (45, 5, 0.0), (15, 1, 0.98):
        market.curves["a-0"] = queue(threshold)
        market.share(10, 100, rounds=rounds)
        assert market.believed("a-0", 35)[0] == pytest.approx(believed, abs=0.1)


def test_it_follows_a_cycle():
    market, history = Market({"a-0": None}), []
    for step in range(70):
        market.curves["a-0"] = queue(25 + 8 * np.sin(step / 4))
        market.share(10, 100)
        history.append((market.believed("a-0", 33)[0], market.curves["a-0"](33)))
    believed, true = np.array(history[30:]).T
    assert np.mean((believed - true) ** 2) < true.var() / 3


def test_a_curve_that_changes_its_form_is_learnt_again():
    market = Market({"a-0": queue(15)})
    market.share(10, 100, rounds=30)
    market.curves["a-0"] = lambda delay: 0.4 * queue(15)(delay)
    market.share(10, 100, rounds=12)
    assert market.believed("a-0", 50, 95) == pytest.approx([0.4, 0.4], abs=0.12)


def test_providers_that_trade_curves_are_relearnt_about_as_fast_as_they_were_learnt():
    curves = [queue(10 + 2 * n, size) for n, size in enumerate([1, 15, 2, 20, 4, 10])]
    market = Market({f"a-{n}": curve for n, curve in enumerate(curves)})
    delays = np.arange(10.0, 60)

    def error():
        return np.mean(
            [abs(market.believed(id, *delays) - f(delays)) for id, f in market.curves.items()]
        )

    market.share(10, 100, rounds=5)
    at_first = error()
    market.share(10, 100, rounds=25)
    market.curves = dict(zip(market.curves, curves[1:] + curves[:1], strict=True))
    assert error() > 4 * at_first
    market.share(10, 100, rounds=5)
    assert error() < 1.5 * at_first


def test_a_slight_loss_of_reliability_is_noticed_after_a_long_good_record():
    market = Market({"a-0": queue(15)})
    market.share(10, 100, rounds=40)
    market.curves["a-0"] = lambda delay: 0.85 * queue(15)(delay)
    market.share(10, 100, rounds=8)
    assert market.believed("a-0", 90)[0] == pytest.approx(0.85, abs=0.07)


def test_wrong_labels_are_seen_through():
    market = Market({"a-0": queue(35), "a-1": queue(40)})
    market.share(10, 100, rounds=20, flipped=0.1)
    below, above = market.believed("a-0", 25, 70)
    assert below < 0.03 < 0.97 < above


@pytest.mark.parametrize("ceiling", [0.79, 0.9])
def test_a_ceiling_is_not_taken_for_wrong_labels(ceiling):
    market = Market({"a-0": flat(ceiling), "a-1": queue(20), "a-2": queue(25)})
    market.share(10, 100, count=5000)
    assert market.believed("a-0", 50)[0] == pytest.approx(ceiling, abs=0.04)


def test_two_tiers_are_both_found():
    market = Market({"a-0": lambda delay: 0.6 * hard(25)(delay) + 0.4 * hard(45)(delay)})
    market.share(10, 100, rounds=25)
    assert market.believed("a-0", 21, 29, 41, 49) == pytest.approx([0, 0.6, 0.6, 1], abs=0.1)


def test_a_curve_with_three_steps_which_no_family_has_is_roughly_followed():
    market = Market({"a-0": lambda delay: (hard(5)(delay) + hard(9)(delay) + hard(15)(delay)) / 3})
    market.share(1, 20, count=5000)
    delays = np.linspace(2, 19, 69)
    assert np.abs(market.believed("a-0", *delays) - market.curves["a-0"](delays)).mean() < 0.1


def test_a_long_history_is_followed_where_no_shape_fits():
    market = Market({"a-0": lambda delay: np.clip((delay - 4) / 8, 0, 1)})
    market.share(1, 20, count=30_000)
    assert market.believed("a-0", 6, 8, 10) == pytest.approx([0.25, 0.5, 0.75], abs=0.05)


@pytest.mark.parametrize(("then", "now"), [(5, 35), (35, 5)])
def test_a_history_that_arrives_at_once_counts_by_its_last_era(then, now):
    market = Market({"a-0": None})
    delays = market.rng.uniform(2, 40, 1000)
    market.planner.observe_many(["a-0"] * 1000, delays, delays > np.repeat([then, now], [850, 150]))
    market.planner.learn()
    assert market.believed("a-0", 18)[0] == pytest.approx(float(now < 18), abs=0.1)


def test_a_history_that_is_sorted_by_delay_is_not_taken_for_a_change():
    market = Market({"a-0": lambda delay: np.clip((delay - 4) / 8, 0, 0.9)})
    delays = np.linspace(1, 20, 5000)
    accepted = market.rng.random(5000) < market.curves["a-0"](delays)
    market.planner.observe_many(["a-0"] * 5000, delays, accepted)
    market.planner.learn()
    seen = [accepted[np.abs(delays - delay) < 0.6].mean() for delay in (2, 6, 8, 18)]
    assert market.believed("a-0", 2, 6, 8, 18) == pytest.approx(seen, abs=0.05)


def test_a_newcomer_is_expected_to_be_like_its_neighbours_but_need_not_be():
    market = Market({f"a-{n}": queue(200 + 10 * n, 40) for n in range(4)})
    market.share(100, 1000, rounds=3)
    market.join("a-9", queue(2, 0.4))
    low, high = market.believed("a-9", 30, 600)
    assert low < 0.15 < 0.85 < high
    market.share(1, 10, rounds=3, ids=["a-9"])
    assert market.believed("a-9", 1.5, 5) == pytest.approx([0, 1], abs=0.05)


def test_nobody_is_believed_to_serve_no_delay_at_all():
    market = Market({f"a-{n}": queue(2 + n) for n in range(3)})
    market.share(10, 100, rounds=10)
    assert market.believed("a-0", 0.01)[0] < 0.02


def test_a_provider_is_not_forgotten_while_others_are_heard():
    market = Market({"a-0": flat(1), "a-1": queue(60)})
    market.share(10, 100, rounds=5)
    market.share(10, 100, count=1, rounds=80, ids=["a-0"])
    low, high = market.believed("a-1", 40, 90)
    assert low < 0.1 < 0.85 < high
