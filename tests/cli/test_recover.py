import io
import sys

import pytest

from railslice import Client
from tests.support.checks import admitted, read, reservation_ids
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def restored(railslice, serve, tmp_path):
    """A service on a backup that lacks the slices `newer`, and still has the deleted `older`."""
    first = serve("ran-0")
    older = admitted(first, name="older")
    railslice("backup", "backup.db", "--db", tmp_path / "railslice.db")
    first.http.delete(f"/v1/slices/{older['id']}")
    newer = [admitted(first, delay_ms, throughput_mbps=7) for delay_ms in (40, 60)]
    first.stop()
    server = serve(db=tmp_path / "backup.db")
    eventually(lambda: server.http.get("/v1/stats").json()["recovery_since"])
    server.older, server.newer = older, newer
    return server


@pytest.fixture
def typing(monkeypatch):
    """Standard input becomes a terminal, at which `text` is typed once `meanwhile` has run."""

    def type_in(text, meanwhile=lambda: None):
        class Terminal(io.StringIO):
            def isatty(self):
                return True

            def readline(self, *size):
                meanwhile()
                return super().readline(*size)

        monkeypatch.setattr(sys, "stdin", Terminal(text))

    return type_in


def test_there_is_nothing_to_recover(railslice, service, typing):
    shown = railslice("recover").out
    assert "Automatic work is running" in shown
    assert "no differences" in shown
    typing("")
    assert "nothing to recover" in railslice("recover", "--adopt", code=5).err


def test_differences_are_listed_and_adopted(railslice, restored, scripted):
    held = scripted.held()
    stopped, unknown, missing, choices = railslice("recover").out.split("\n\n")
    assert stopped.startswith("Automatic work stopped at")
    assert all(id in unknown for id in held)
    assert unknown.count("(not on record)") == unknown.count("7 Mbps") == 2
    assert missing.splitlines()[-1].split()[:3] == [restored.older["id"], "older", "ran-0"]
    assert "--adopt" in choices

    done = railslice("recover", "--adopt", "--yes").out
    assert done.startswith("Adopted 2 reservations. Ended 1 slice.\nAutomatic work is running.")
    assert [read(restored, each["id"])["state"] for each in restored.newer] == ["active"] * 2
    assert scripted.held() == held


def test_only_the_given_ids_are_released(railslice, restored, scripted):
    unwanted, kept = restored.newer
    listed = railslice("recover", unwanted["id"], "--json").json()["differences"]
    assert {each["reservation_id"] for each in listed} == reservation_ids(unwanted)
    railslice("recover", "nothing-like-it", code=4)
    result = railslice("recover", "--release", unwanted["id"], "--yes", "--json").json()
    assert (result["released"], bool(result["since"])) == (1, True)
    assert railslice("recover", "--adopt", "--yes", "--json").json()["adopted"] == 1
    eventually(lambda: scripted.held() == reservation_ids(kept))


def test_nothing_is_settled_without_consent(railslice, restored, scripted, typing):
    held = scripted.held()
    assert "needs --yes" in railslice("recover", "--release", code=2).err
    railslice("recover", "--release", "--adopt", "--yes", code=2)
    typing("\n")
    assert "Release 2 unknown reservations?" in railslice("recover", "--release", code=1).err

    late = min(held)
    body = scripted["ran-0"].held.pop(late)
    typing("y\n", meanwhile=lambda: scripted["ran-0"].held.update({late: body}))
    assert "new differences" in railslice("recover", "--release", code=5).err
    with Client(restored.url) as client:
        assert client.get_recovery().since
    assert scripted.held() == held

    typing("y\n")
    assert "Marked 2 reservations for release." in railslice("recover", "--release").out
    eventually(lambda: scripted.held().isdisjoint(held))


def test_a_name_chooses_the_differences_of_its_slice(railslice, restored):
    [difference] = railslice("recover", "older", "--json").json()["differences"]
    assert difference["slice_id"] == restored.older["id"]
