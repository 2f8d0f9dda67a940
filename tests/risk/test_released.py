"""Planners that earlier releases saved. Never regenerate the files in `released`.

In format 1, three providers had 30 rounds of answers from the curves below, and a 31st is yet to be
learnt. `b-0` refuses 400 Mbit/s and more, and `b-1` has never answered. The JSON file has what that
release believed, by preset and throughput.
"""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from railslice.planning import Load, Planner
from tests.risk.market import Market, queue

RELEASED = Path(__file__).with_name("released")
BELIEVED = json.loads((RELEASED / "format-1-curves.json").read_text())
CURVES = {"a-0": queue(15), "a-1": queue(30), "b-0": queue(22)}


def saved(preset):
    return Planner.load(gzip.decompress((RELEASED / f"format-1-{preset}.gz").read_bytes()))


def believed(planner, throughput_mbps):
    ids = list(planner.providers)
    return planner.snapshot().provider_curves(ids, BELIEVED["delays_ms"], throughput_mbps)[0]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_its_predictions_carry_over_and_can_be_saved_again(preset):
    for planner in saved(preset), Planner.load(saved(preset).dump()):
        for mbps, expected in BELIEVED[preset].items():
            assert believed(planner, float(mbps)) == pytest.approx(np.array(expected), abs=1e-5)


def test_it_goes_on_from_what_it_knew():
    market = Market({})
    market.planner, market.curves = saved("default"), CURVES
    # So few answers could not teach the curves, and so many rounds fit each of them anew.
    market.share(90, 100, count=1, rounds=25)
    for mbps, expected in BELIEVED["default"].items():
        now = believed(market.planner, float(mbps))
        assert now[:3] == pytest.approx(np.array(expected[:3]), abs=0.1)


def test_the_checkpoint_of_the_released_database_opens_with_what_it_had_learnt(tmp_path):
    packed = Path(__file__).parents[1] / "store/released/format-1.db.gz"
    (tmp_path / "old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        ((data,),) = connection.execute("SELECT planner FROM checkpoints")
    expected = json.loads(packed.with_name("format-1.json").read_text())["planned"]
    planner = Planner.load(data)
    assert [share.provider for share in planner.plan(60).allocations] == expected
    blank = Planner()
    for id, domain in planner.providers.items():
        blank.add_provider(id, domain)
    assert np.abs(believed(planner, 0) - believed(blank, 0)).max() > 0.3


def test_format_2_keeps_its_curves_sites_and_capacities_and_goes_on_learning():
    """85a06d7 saved it. `b-0` holds three slices of 100 Mbit/s."""
    expected = json.loads((RELEASED / "format-2-curves.json").read_text())
    old = Planner.load(gzip.decompress((RELEASED / "format-2-default.gz").read_bytes()))

    def check(planner, within):
        for case in expected["cases"]:
            snapshot = planner.snapshot().at({"b-0": Load(case["held"], 100 * case["held"])})
            asks = expected["delays_ms"], case["mbps"], case["site"]
            curves = snapshot.provider_curves(list(planner.providers), *asks)[0]
            rows = slice(None, 3 if within > 0.05 else None)
            assert curves[rows] == pytest.approx(np.array(case["curves"])[rows], abs=within)

    for planner in old, Planner.load(old.dump()):
        check(planner, 0.01)
        assert planner.snapshot().learnt_capacity("b-0") == pytest.approx(expected["capacity"])
    old.learn()
    check(old, 0.2)
