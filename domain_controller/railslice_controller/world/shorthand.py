"""Short ways to write a scenario's fields, spelt out before the model sees them."""

import re

from railslice_files.documents import listed
from railslice_files.nodes import Node
from railslice_files.quantities import TRUTHS, keyword, parse_quantity
from railslice_files.source import Source
from railslice_proto import limits
from railslice_proto.errors import InputError
from railslice_proto.text import words

_PAIRS = {
    "alpha_ms": "[0, 2]",
    "beta": "[0.04, 0.06]",
    "base_load": "[30, 50]",
    "period_steps": "[30, 60]",
    "sample_delay_ms": "[10, 100]",
    "request_mbps": "[10, 600]",
    "sample_mbps": "[10, 1000]",
    "capacity_mbps": "[100, 2000]",
    "capacity_slices": "[10, 16]",
    "floor_ms": "[3, 18]",
    "price": "[5, 10]",
    "floor_factor": "[0.75, 1.33]",
    "cell_mbps": "[450, 700]",
    "lead_steps": "[5, 100]",
    "flow_mbps": "[50, 150]",
    "tight_slack": "[1.05, 1.3]",
    "loose_slack": "[1, 1.25]",
    "tight_mbps": "[20, 60]",
    "loose_mbps": "[50, 150]",
}
_EXAMPLES = _PAIRS | {
    "domains": "[ran, {name: core, offset_ms: 20}]",
    "outages": "{start_chance: 0.04, end_chance: 0.1, extra_ms: 25}",
    "throughput": "{request_mbps: [10, 600]}",
    "trace": "{kind: load, file: load.csv}",
    "rule": "{capacity_mbps: [800, 1200]}",
    "backbone": "{link_mbps: 800}",
    "cells": "{names: [north, south], in_domains: [ran]}",
    "demand": "{per_step: 10, mean_hold_steps: 6}",
}
_FIELDS = {"".join(words(field)): field for field in _EXAMPLES}
_SPAN = re.compile(r"(.*?\d.*?)(?:(?<![eE])-|–|\.\.| to )(.+)")


def spell_out(source: Source, root: Node) -> None:
    """Rewrite `root` in place, or raise `InputError` with an example of what to write."""
    for key, node in root.value.items() if isinstance(root.value, dict) else ():
        field = _FIELDS.get("".join(words(key)))
        if field is None or node.value is None:
            continue
        if field in _PAIRS:
            _pair(source, field, node)
        elif field == "domains":
            _domains(source, node)
        else:
            _section(source, field, node)


def _pair(source: Source, field: str, node: Node) -> None:
    if node.text is not None:
        ends = _ends(node.text.strip())
        if len(set(ends)) == 2 and parse_quantity(node.text):
            source.warn(f"{field} is read as the pair [{', '.join(ends)}]", node.place)
        node.value, node.text = [_leaf(end, node) for end in ends], None
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise _example(source, field, node, "the lowest and the highest, with decimal points")
    if field == "base_load" and any("%" in (end.text or "") for end in node.value):
        raise _example(source, field, node, "numbers of requests, not percentages")


def _ends(text: str) -> list[str]:
    """Read `40`, `30-50` or `30, 50`."""
    items = re.findall(r"""[^\s,;|\[\]'"]+""", text)
    # No number starts with 05, so 0,05 is one.
    if len(items) == 2 and all(map(parse_quantity, items)) and not re.match(r"0\d", items[1]):
        return items
    if parse_quantity(text):
        return [text, text]
    if not (span := _SPAN.fullmatch(text)):
        return items
    low, high = (end.strip() for end in span.groups())
    # In 0.1-0.5s the unit holds for both.
    last = parse_quantity(high)
    return [low + last.unit if last and low[-1].isdigit() else low, high]


def _domains(source: Source, node: Node) -> None:
    if node.text is not None:
        names = listed(node.text)
        if node.text.isdecimal() and 1 <= float(node.text) <= limits.MAX_DOMAINS:
            names = [f"domain{number + 1}" for number in range(int(node.text))]
            source.warn(f"the domains are alike, and named from {names[0]} up", node.place)
        elif parse_quantity(node.text) or isinstance(node.value, bool):
            raise _example(source, "domains", node, f"up to {limits.MAX_DOMAINS} domains")
        node.value, node.text = [_leaf(name, node) for name in names], None
    elif isinstance(node.value, dict):
        node.value = [_named(source, name, each) for name, each in node.value.items()]
    for item in node.value:
        if item.text is not None and item.value is not None:
            item.value, item.text = {"name": _leaf(item.text, item)}, None
        elif not isinstance(item.value, dict):
            raise _example(source, "domains", item, "a list of domains")


def _named(source: Source, name: str, settings: Node) -> Node:
    if settings.value is not None and not isinstance(settings.value, dict):
        raise _example(source, "domains", settings, "a list of domains")
    return Node({"name": _leaf(name, settings), **(settings.value or {})}, settings.place)


def _section(source: Source, field: str, node: Node) -> None:
    if isinstance(node.value, dict):
        spell_out(source, node)
        return
    word = keyword(node.text or "")
    if TRUTHS.get(word) is False or word == "none":
        node.value = None
    elif field == "trace" and word in ("load", "latency"):
        node.value = {"kind": _leaf(word, node)}
    elif field == "trace":
        raise _example(source, field, node, "its kind, load or latency, and its file")
    elif TRUTHS.get(word) and not word.isdigit():
        node.value = {}
    else:
        raise _example(source, field, node, "true, or its settings")
    node.text = None


def _leaf(text: str, origin: Node) -> Node:
    return Node(text, origin.place, text)


def _example(source: Source, field: str, node: Node, wanted: str) -> InputError:
    example = f"{field}: {_EXAMPLES[field]}"
    return source.error(f"{field}: expected {wanted}, as in `{example}`", node.place)
