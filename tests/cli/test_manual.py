"""The manual's commands, run against a service. They must print what the manual shows."""

import re
import shlex
import time
from pathlib import Path

import pytest

from railslice import Client
from railslice_controller.world import load_scenario
from railslice_sim.cli import main as simulator
from tests.support.servers import serve_controllers

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    str(page.relative_to(DOCS))
    for page in sorted(DOCS.rglob("*.md"))
    if re.search("```console|import Client", page.read_text(encoding="utf-8"))
]
# All that is new in each run: ids, ports, and times other than those that an example names.
VARYING = re.compile(
    r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<=127.0.0.1:)\d+"
    r"|(?!2099)\d{4}-\d\d-\d\d[ T][\d:.]+"
)


def lines(text):
    return [line.split() for line in VARYING.sub("*", text).splitlines() if line.strip()]


@pytest.fixture
def in_utc():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.slow
def test_examples(railslice, serve, scripted, running, in_utc, caplog, page):
    text, controllers = (DOCS / page).read_text(encoding="utf-8"), scripted
    if scenario := re.search(r"^railslice-controller --scenario (\w+)", text, re.MULTILINE):
        controllers = running(serve_controllers(load_scenario(scenario[1])))
    follows_the_walk = page in ("guides/own-data.md", "reference/client.md")
    service = serve(*["ran-0", "ran-1", "core-0"] * follows_the_walk, audit_interval=60)
    text = text.replace("http://127.0.0.1:9000", controllers.url)
    for language, name, body in BLOCK.findall(text.replace("http://127.0.0.1:8000", service.url)):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            assert service.url in body
            exec(body, {})
        for example in body.split("$ ")[1:] if language == "console" else ():
            command, _, shown = example.partition("\n")
            program, *arguments = shlex.split(command)
            code = 3 if "has room" in shown else 2 if shown.startswith("Error") else 0
            # Whoever types the next command is slower than a learning round.
            service.http.post("/v1/feedback?wait=true", json={"observations": []})
            caplog.clear()
            entry = {"main": simulator} if program == "railslice-sim" else {}
            result = railslice(*arguments, code=code, **entry)
            notes = "".join(f"{x.message}\n" for x in caplog.records if x.name == "railslice.files")
            printed = notes + result.out + result.err
            assert lines(printed) == lines(shown), f"{command}\n{printed}"


def test_every_method_of_the_client_is_listed():
    page = (DOCS / "reference/client.md").read_text(encoding="utf-8")
    methods = {name for name in vars(Client) if not name.startswith("_")} - {"close"}
    assert {name for name in methods if f"`{name}(" not in page} == set()
