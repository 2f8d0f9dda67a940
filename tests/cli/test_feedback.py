import io
from datetime import UTC, datetime
from pathlib import Path

import openpyxl
import pytest

from railslice.importers.history.export import write_feedback
from railslice_proto import limits
from railslice_proto.feedback import StoredObservation


def stored(service):
    return service.http.get("/v1/stats").json()["observations"]


def log(service):
    return [each | {"time": None} for each in service.http.get("/v1/feedback").json()["items"]]


def test_an_import_warms_the_models_as_the_offline_plan_does(railslice, service, history):
    assert "Imported 120 observations" in railslice("feedback", "import", history).out
    served = railslice("plan", "30ms", "--json").json()
    assert {each["provider"] for each in served["allocations"]} == {"ran-1", "core-0"}
    offline = railslice("plan", "30ms", "--history", history, "--json").json()
    assert offline["predicted_acceptance"] == pytest.approx(
        served["predicted_acceptance"], abs=0.02
    )


def test_the_same_history_counts_once_however_it_was_saved(railslice, service, history):
    header, *rows = history.read_text().replace(":20,", ",").upper().splitlines()
    resaved = "\r\n".join([header, *reversed(rows)]).replace(",", ";").replace(".", ",")
    Path("resaved.csv").write_text(resaved, encoding="utf-16")
    results = [
        railslice("feedback", "import", f, "--json") for f in (history, history, "resaved.csv")
    ]
    assert [each.json()["stored"] for each in results] == [120, 0, 0]
    assert stored(service) == 120


@pytest.mark.slow
def test_a_large_import_is_all_or_nothing(railslice, service):
    count = limits.MAX_BATCH_SIZE + 500
    good = "provider,delay,accepted\n" + "".join(f"ran-0,{n % 97},{n % 2}\n" for n in range(count))
    for last_row, cause in (
        ("ran-0,x,1", "'x' is not a number"),
        ("ran-7,5,1", "unknown provider"),
    ):
        Path("large.csv").write_text(good + last_row)
        error = railslice("feedback", "import", "large.csv", code=2).err
        assert f"row {count + 2}" in error
        assert cause in error
    railslice("feedback", "import", "large.csv", "--skip-unknown", "--dry-run")
    assert stored(service) == 0
    railslice("feedback", "import", "large.csv", "--skip-unknown")
    assert stored(service) == count
    assert len(railslice("feedback", "export").out.splitlines()) == 1 + count


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.jsonl", "out.xlsx"])
@pytest.mark.slow
def test_an_export_imports_back(railslice, service, serve, tmp_path, name):
    observations = [
        {"provider": "ran-1", "delay_ms": 1.234, "accepted": False},
        {"provider": "core-0", "delay_ms": 1e-05, "accepted": False, "throughput_mbps": 2.125},
        {"provider": "ran-0", "delay_ms": 12.345, "accepted": True, "site": "mill"},
    ]
    service.http.post("/v1/feedback", json={"observations": observations}).raise_for_status()
    railslice("feedback", "export", name)
    assert "Nothing was added" in railslice("feedback", "import", name).out
    other = serve("ran-0", "ran-1", "core-0", db=tmp_path / "other.db")
    railslice("feedback", "import", name)
    assert log(other) == log(service)
    assert stored(other) == stored(service) == 3


def test_last_takes_the_newest(railslice, service, history):
    railslice("feedback", "import", history, "--last", 4)
    assert [each["delay_ms"] for each in log(service)] == [38.25, 39.25, 39.25, 39.25]
    assert railslice("feedback", "export", "--last", 1, "--json").json()["provider"] == "core-0"


def test_a_failed_export_leaves_the_old_file(railslice, silent_url, tmp_path):
    Path("out.csv").write_text("precious")
    assert "--overwrite" in railslice("feedback", "export", "out.csv", code=2).err
    railslice("feedback", "export", "out.csv", "--overwrite", "--url", silent_url, code=7)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [
        ("out.csv", "precious")
    ]


def exported(provider, format):
    fields = {"delay_ms": 1, "accepted": True, "throughput_mbps": None}
    row = StoredObservation(time=datetime.now(UTC), provider=provider, **fields)
    write_feedback([row], {provider: provider}, file := io.BytesIO(), format)
    return file


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1"])
def test_a_spreadsheet_runs_nothing_in_an_export(text):
    assert f",'{text},'{text}," in exported(text, "csv").getvalue().decode()
    cell = openpyxl.load_workbook(exported(text, "xlsx")).active["B2"]
    assert (cell.value, cell.data_type) == (text, "s")
