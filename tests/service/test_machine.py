"""The rules that keep all of a slice's life in one place, and the page that describes them."""

import ast
import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

from railslice import records
from railslice.slices.machine import events
from railslice.slices.machine.transitions import TRANSITIONS

SOURCE = Path(records.__file__).parent
MACHINE = SOURCE / "slices/machine"


def nodes(files):
    for file in files:
        for node in ast.walk(ast.parse(file.read_text())):
            yield file.name, node


def test_the_machine_neither_waits_nor_reads_the_clock():
    for name, node in nodes(MACHINE.glob("*.py")):
        assert not isinstance(node, ast.Await | ast.AsyncFunctionDef), name
        assert getattr(node, "attr", "") not in ("now", "utcnow", "today", "uuid4"), name


def test_nothing_outside_the_machine_changes_a_record():
    """The writer's own bookkeeping is the exception."""
    parts = {
        "record": records.SliceRecord,
        "negotiation": records.Negotiation,
        "ask": records.Ask,
        "held": records.Reservation,
    }
    documented = {name: {each.name for each in fields(part)} for name, part in parts.items()}
    mutators = ("append", "extend", "remove", "pop", "clear", "update", "sort", "insert")
    changed = set()
    for name, node in nodes(x for x in SOURCE.rglob("*.py") if MACHINE not in x.parents):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store | ast.Del):
            target = node
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in mutators:
            target = node.func.value
        else:
            continue
        owner, _, field = ast.unparse(target).rpartition(".")
        if field in documented.get(owner, ()):
            changed.add((name, field))
    assert {field for name, field in changed if name == "writer.py"} == {
        *("open_key", "stored", "entries", "spans", "news", "leaked", "mended")
    }
    assert {name for name, _ in changed} == {"writer.py", "records.py"}


def test_the_architecture_page_has_every_event_and_every_step():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    table = page.partition("| event | from |")[2].partition("\n\n")[0]
    rows = [row.split("|")[1:-1] for row in table.splitlines()[2:]]
    named = {name.strip(" `"): steps for name, _, _, steps in rows}
    assert named.keys() == {each.__name__ for each in TRANSITIONS}
    assert set(TRANSITIONS) == set(get_args(events.Event))
    for event, transition in TRANSITIONS.items():
        steps = re.findall(r"([\w, ]+) → (\w+)", named[event.__name__])
        listed = {(x, after) for before, after in steps for x in before.replace(",", " ").split()}
        assert listed == transition.steps, event.__name__
