"""The manual's examples, run against a service. What they print must match, figures aside."""

import re
import shlex
from pathlib import Path

import pytest

from railslice import Client

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SLICE_ID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def shape(text):
    # A provider is busy whenever its queue, which is one of the figures, is not 0.
    text = re.sub(r"  busy  ", "  up  ", text)
    return re.sub(r"[<>]?\d[\d.]*", "0", SLICE_ID.sub("ID", text)).split()


@pytest.mark.parametrize(
    "page",
    [
        *(f"guides/{x}.md" for x in ("own-data", "first-contact", "sites", "bookings")),
        "reference/cli.md",
    ],
)
@pytest.mark.slow
def test_examples(railslice, serve, scripted, page):
    # One example there sets a rate and a new token. The token restarts the audit, whose calls then
    # queue for that rate, so that the provider may or may not be busy when it is shown.
    service = serve(reconcile=page != "reference/cli.md")
    text = (DOCS / page).read_text(encoding="utf-8")
    text = text.replace("http://127.0.0.1:9000", scripted.url)
    blocks = BLOCK.findall(text.replace("http://127.0.0.1:8000", service.url))
    assert blocks
    slice_id = ""
    for language, name, body in blocks:
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            assert service.url in body
            exec(body, {})
        elif language != "text":
            assert language == "console"
            for example in body.split("$ railslice ")[1:]:
                command, _, shown = example.partition("\n")
                arguments = shlex.split(SLICE_ID.sub(slice_id, command))
                code = 3 if "has room" in shown else 2 if shown.startswith("Error") else 0
                result = railslice(*arguments, code=code)
                assert shape(result.out + result.err) == shape(shown), command
                slice_id = next(iter(SLICE_ID.findall(result.out)), slice_id)


def test_every_method_of_the_client_is_listed():
    page = (DOCS / "reference/cli.md").read_text(encoding="utf-8")
    methods = {name for name in vars(Client) if not name.startswith("_")} - {"close"}
    assert {name for name in methods if f"`{name}(" not in page} == set()
