"""With nothing but its own requests to learn from."""

import pytest

from tests.risk.market import Market, flat, hard, queue

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("thresholds", [(5, 30, 55), (0.3, 3, 80)])
def test_it_finds_a_split_that_is_far_from_even(thresholds):
    market = Market(
        {f"{domain}-0": hard(each) for domain, each in zip("abc", thresholds, strict=True)}
    )
    market.request(100, rounds=20)
    assert market.request(100, rounds=10) >= 0.9


def test_it_finds_the_one_provider_that_accepts():
    market = Market({f"a-{n}": hard(20 if n == 6 else 200) for n in range(8)})
    market.request(50, rounds=15)
    assert market.request(50, rounds=20) >= 0.9


def test_it_leaves_a_provider_that_fails_and_returns_once_that_has_recovered():
    market = Market({"a-0": queue(5), "a-1": flat(0.7), "b-0": queue(10)})
    assert market.request(80, rounds=30) > 0.9
    market.curves["a-0"] = flat(0)
    assert market.request(80, rounds=50) > 0.5
    market.curves["a-0"] = queue(5)
    market.request(80, rounds=50)
    assert market.request(80, rounds=20) > 0.9


def test_a_bad_newcomer_is_tried_at_the_cost_of_one_refusal():
    market = Market({"a-0": queue(5), "b-0": queue(10)})
    market.share(10, 100, rounds=5)
    market.join("a-1", flat(0))
    assert market.planner.plan(80).allocations[0].provider == "a-0"
    market.request(80, rounds=30)
    assert market.asked.count("a-1") == 1


def test_a_good_newcomer_takes_over():
    market = Market({"a-0": flat(0.8)})
    market.request(50, rounds=30)
    market.join("a-1", flat(1))
    market.request(50, rounds=20)
    assert market.planner.plan(50).allocations[0].provider == "a-1"


def test_nothing_is_explored_while_all_providers_share_feedback():
    market = Market({"a-0": queue(5), "a-1": queue(45)})
    for _ in range(40):
        market.share(10, 100, count=10)
        market.request(40)
    assert set(market.asked) == {"a-0"}
