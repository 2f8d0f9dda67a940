"""Provider lists: YAML or JSON in any of their natural shapes, or a table."""

import re
from os import PathLike

from railslice_proto import limits
from railslice_proto.fields import Identifier
from railslice_proto.files.documents import conform
from railslice_proto.files.headers import Vocabulary, parse_heading
from railslice_proto.files.named_header import named_header
from railslice_proto.files.nodes import MAX_DOCUMENT_BYTES, Node, parse_document
from railslice_proto.files.numbers import read_numbers
from railslice_proto.files.quantities import (
    MONEY,
    PERCENT,
    TRUTHS,
    is_missing,
    keyword,
    parse_quantity,
    unit_key,
)
from railslice_proto.files.sheets import Row, text_of
from railslice_proto.files.source import Source
from railslice_proto.files.table import Table, read_table
from railslice_proto.providers import Provider, ProviderSpec
from railslice_proto.text import name_key, quoted, suggestion, usual_spellings

_COLUMNS = {
    "id": (
        "providerid",
        "id",
        "provider anbieter fournisseur proveedor",
        "providername name operator vendor nom nombre betreiber operateur operador",
    ),
    "domain": ("domain", "domainname domainid domane domaine dominio", "segment"),
    "url": (
        "url",
        "controllerurl baseurl apiurl endpointurl endpoint uri",
        "controller address adresse direccion",
    ),
    "availability": (
        "availability",
        "declaredavailability uptime verfugbarkeit disponibilite disponibilidad",
    ),
    "price": (
        "price",
        "priceperslice cost costperslice preis kosten prix cout precio coste costo",
        "unitprice unitcost priceperunit einzelpreis stuckpreis prixunitaire preciounitario",
        "pricepermonth pricemonth monthlyprice costpermonth monthlycost monthlyfee preispromonat",
    ),
    "no_interconnect": ("nointerconnect nointerconnectwith",),
    "draining": ("draining", "drain drained disabled inactive"),
    "enabled": ("enabled active isenabled isactive aktiv actif activo",),
    "token": ("token", "controllertoken"),
    "ca_pem": ("capem",),
}
_ENABLED = TRUTHS | {"enabled": True, "active": True, "disabled": False, "inactive": False}
_REQUIRED = [["id"], ["domain"]]
_NUMBER_UNITS = {"availability": PERCENT, "price": MONEY}
_READ_ONLY = Provider.model_fields.keys() - ProviderSpec.model_fields.keys() - {"id"}
_FREE = {"free", "gratis", "kostenlos", "gratuit", "gratuito"}
_SIGNS = {"usd": "$", "eur": "€", "gbp": "£", "jpy": "¥", "cny": "¥"}
_BARE_ADDRESS = re.compile(r"(?P<host>[\w.-]+|\[[\da-fA-F:]+\])(?::(?P<port>\d+))?(?:/\S*)?")
_LOOPBACK = re.compile(r"localhost|127(\.[0-9]{1,3}){3}|\[::1\]")
_TABLE_SUFFIXES = (".csv", ".tsv", ".jsonl", ".ndjson")
_LOOKS_LIKE_YAML = re.compile(r"(?m)^[ \t]*(?:[\[{]|- |[\w.-]+:\s*$|[\w.-]+: *\{)")


class _Entry(ProviderSpec):
    id: Identifier


def read_providers(
    path: str | PathLike[str], *, default_url: str | None = None
) -> dict[str, ProviderSpec]:
    """Return the file's providers by id, or raise `InputError` with the place and the cause."""
    source = Source(path, limit=MAX_DOCUMENT_BYTES)
    nodes = _table_entries(source) if _is_table(source) else _document_entries(source)
    if len(nodes) > limits.MAX_PROVIDERS:
        raise source.error(f"there are more than the limit of {limits.MAX_PROVIDERS:,} providers")
    _complete_urls(source, nodes)
    _check_prices(source, nodes)
    entries: dict[str, _Entry] = {}
    places: dict[str, str] = {}
    for node in nodes:
        entry = conform(source, _settings(source, node, default_url), _Entry)
        if entry.id in entries:
            raise source.error(f"{entry.id!r} is repeated from {places[entry.id]}", node.place)
        if entry.availability <= 1:
            source.warn(
                f"availability is in percent, so this is {entry.availability} %", node.place
            )
        entries[entry.id], places[entry.id] = entry, node.place
    for field, default in (("availability", "100 %"), ("price", "0")):
        lacking = [id for id, entry in entries.items() if field not in entry.model_fields_set]
        if 0 < len(lacking) < len(entries):
            note = f"{lacking[0]!r} has no {field}, so it counts as {default}"
            source.warn(note, places[lacking[0]])
    domains = usual_spellings(entry.domain for entry in entries.values())
    respelt: set[str] = set()
    ids = {name_key(id): id for id in entries}
    for entry in entries.values():
        if (usual := domains[entry.domain]) != entry.domain:
            if entry.domain not in respelt:
                source.warn(f"the domain {entry.domain!r} is read as {usual!r}", places[entry.id])
            respelt.add(entry.domain)
            entry.domain = usual
        others = (
            id if id in entries else ids.get(name_key(id), id) for id in entry.no_interconnect
        )
        entry.no_interconnect = list(dict.fromkeys(others))
    return {id: ProviderSpec(**entry.model_dump(exclude={"id"})) for id, entry in entries.items()}


def _written(nodes: list[Node], field: str) -> list[Node]:
    mappings = (node.value for node in nodes if isinstance(node.value, dict))
    found = (each for fields in mappings for key, each in fields.items() if name_key(key) == field)
    return [each for each in found if each.text and each.value is not None]


def _complete_urls(source: Source, nodes: list[Node]) -> None:
    """Plain HTTP is assumed only on this machine, where a token crosses no network."""
    said = set()
    for url in _written(nodes, "url"):
        address = _BARE_ADDRESS.fullmatch(text := str(url.text).strip())
        if address is None:
            continue
        host, port = address["host"].lower(), address["port"]
        is_local = bool(_LOOPBACK.fullmatch(host))
        if not (is_local or port or "." in host) or (port == "80" and not is_local):
            continue
        scheme = "http" if is_local and port != "443" else "https"
        url.value = url.text = f"{scheme}://{text}"
        if scheme not in said:
            note = f"addresses such as {quoted(text)} have no scheme, and are read as {scheme}://"
            source.warn(note, url.place)
        said.add(scheme)


def _check_prices(source: Source, nodes: list[Node]) -> None:
    """Prices are summed, so they must be in one currency."""
    first = None
    for price in _written(nodes, "price"):
        if keyword(text := str(price.text)) in _FREE:
            price.value = 0
        elif (amount := parse_quantity(text)) and (unit := unit_key(amount.unit)) in MONEY:
            currency = _SIGNS.get(unit, unit)
            first = first or (currency, text)
            if currency != first[0]:
                cause = f"the prices {quoted(first[1])} and {quoted(text)} differ in currency"
                raise source.error(f"{cause}; convert them to one", price.place)


def _is_table(source: Source) -> bool:
    suffix = source.path.suffix.lower()
    if source.is_workbook or suffix in _TABLE_SUFFIXES:
        return True
    if suffix in (".yaml", ".yml"):
        return False
    is_json_lines = re.search(r"\}[ \t]*\n\{", source.text)
    return bool(is_json_lines) or not (suffix == ".json" or _LOOKS_LIKE_YAML.search(source.text))


def _document_entries(source: Source) -> list[Node]:
    root = parse_document(source)
    if isinstance(root.value, dict):
        keys = {name_key(key): key for key in root.value}
        if wrapper := keys.get("providers") or keys.get("items") or keys.get("domains"):
            for key, node in root.value.items():
                # As in Compose files, keys that start with x- may hold anchors.
                if key != wrapper and not key.startswith("x-"):
                    raise source.error(f"{quoted(key)} is unknown beside {wrapper!r}", node.place)
            root = root.value[wrapper]
        elif "id" in keys and root.value[keys["id"]].text is not None:
            return [root]
    if isinstance(root.value, dict):
        return [each for key, node in root.value.items() for each in _under_key(source, key, node)]
    if root.value is None or isinstance(root.value, list):
        return [each for node in root.value or [] for each in _in_item(source, node)]
    raise source.error("expected `providers:` and a list of id, domain and url", root.place)


def _under_key(source: Source, key: str, node: Node) -> list[Node]:
    """A key is a provider's id, or the domain of the providers below it."""
    if isinstance(node.value, dict) and list(map(name_key, node.value)) == ["providers"]:
        return _in_domain(source, key, *node.value.values())
    is_by_id = isinstance(node.value, dict) and {type(n.value) for n in node.value.values()} == {
        dict
    }
    if not (is_by_id or isinstance(node.value, list)):
        return [_with_id(source, key, node)]
    if hint := suggestion(key, ["providers"]):
        raise source.error(f"{quoted(key)} is unknown{hint}", node.place)
    return _in_domain(source, key, node)


def _in_item(source: Source, node: Node) -> list[Node]:
    """An item is a provider, or a domain's name with its `providers`."""
    fields = {name_key(k): n for k, n in node.value.items()} if isinstance(node.value, dict) else {}
    if fields.keys() not in ({"domain", "providers"}, {"name", "providers"}):
        return [node]
    members = fields.pop("providers")
    (name,) = fields.values()
    return _in_domain(source, name.text or "", members)


def _in_domain(source: Source, domain: str, group: Node) -> list[Node]:
    members = group.value or []
    if isinstance(members, dict):
        members = [_with_id(source, id, node) for id, node in members.items()]
    if not isinstance(members, list) or not all(isinstance(n.value, dict) for n in members):
        cause = f"expected the providers of {quoted(domain)}, each with an id and a url"
        raise source.error(cause, group.place)
    for member in members:
        key = next((key for key in member.value if name_key(key) == "domain"), "domain")
        own = member.value.setdefault(key, Node(domain, group.place, domain))
        if name_key(own.text or "") != name_key(domain):
            raise source.error(f"the domain differs from its group {quoted(domain)}", own.place)
    return members


def _with_id(source: Source, id: str, node: Node) -> Node:
    if not isinstance(node.value, dict):
        cause = f"expected `providers:`, or the domain and url of {quoted(id)}"
        raise source.error(cause, node.place)
    if "id" in node.value and node.value["id"].text != id:
        raise source.error(f"the id differs from its key {quoted(id)}", node.value["id"].place)
    return Node({**node.value, "id": Node(id, node.place, id)}, node.place)


def _settings(source: Source, node: Node, default_url: str | None) -> Node:
    """Leave out what is empty, and what a listing of a running service adds."""
    if not isinstance(node.value, dict):
        return node
    given = {key: each for key, each in node.value.items() if each.value is not None}
    for flag, field in (("has_token", "token"), ("has_ca", "ca_pem")):
        if flag in given and given[flag].value is True and field not in given and not default_url:
            source.warn(f"listings never hold the {field}; add it, or it is unset", node.place)
    if default_url and "url" not in map(name_key, given):
        given["url"] = Node(default_url, node.place)
    return Node({key: each for key, each in given.items() if key not in _READ_ONLY}, node.place)


def _table_entries(source: Source) -> list[Node]:
    vocabulary = Vocabulary(_COLUMNS)
    table = read_table(source, named_header(vocabulary, _REQUIRED))
    columns = table.columns(vocabulary, _REQUIRED, "give exactly one column the name {column}")
    if "draining" in columns:
        columns.pop("enabled", None)
    _note_ignored(table, columns)
    entries = [Node({}, table.place(row)) for row in table.rows]
    for field, column in columns.items():
        texts = [text_of(row.cells[column]) for row in table.rows]
        values: list[str | float | None] = [None if is_missing(text) else text for text in texts]
        if field == "price":
            for row in (row for row in table.rows if keyword(text_of(row.cells[column])) in _FREE):
                row.cells[column] = 0.0
        if field in _NUMBER_UNITS:
            ceiling = 100 if field == "availability" else limits.MAX_PRICE
            values = list(read_numbers(table, column, _NUMBER_UNITS[field], ceiling=ceiling))
        elif field == "enabled":
            field, values = "draining", [_draining(table, row, column) for row in table.rows]
        for entry, value, text in zip(entries, values, texts, strict=True):
            entry.value[field] = Node(value, entry.place, text)
    return entries


def _draining(table: Table, row: Row, enabled: int) -> bool | None:
    text = text_of(row.cells[enabled])
    if is_missing(text):
        return None
    if keyword(text) not in _ENABLED:
        raise table.error(row, enabled, "is neither yes nor no")
    return not _ENABLED[keyword(text)]


def _note_ignored(table: Table, columns: dict[str, int]) -> None:
    ignored = [
        quoted(name or f"column {position + 1}")
        + suggestion(parse_heading(name).key, _COLUMNS.keys() - columns.keys())
        for position, name in enumerate(table.names)
        if position not in columns.values() and any(r.cells[position] != "" for r in table.rows)
    ]
    if ignored:
        table.source.warn(f"columns that were left out: {', '.join(ignored)}")
