"""The manual's links hold, its examples run, and its tables name what the code has."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from railslice.cli import app
from railslice_controller.cli import app as controller
from railslice_controller.world import BUILT_IN, Scenario, load_scenario
from railslice_sim.cli import app as simulator
from tests.support.checks import listed
from tests.support.servers import serve_app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_curl_examples(page, server, having="", **replaced):
    """Run each block that starts with curl; a failing status fails the block."""
    scripts = [block for block in blocks(page, "sh") if block.startswith("curl")]
    scripts = [script for script in scripts if having in script]
    assert scripts
    environment = {"PATH": os.environ["PATH"], "RAILSLICE_URL": server.url}
    for script in scripts:
        script = script.replace("curl ", "curl --fail-with-body --silent ")
        script = script.replace(".venv/bin", str(Path(sys.executable).parent))
        for port, url in {"8000": server.url, **replaced}.items():
            script = script.replace(f"http://127.0.0.1:{port}", url)
        done = subprocess.run(
            ["sh", "-ec", script], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in text_of(PAGES[0])
    ] == []


def test_the_examples_of_the_readme_and_the_api_page(stack):
    run_curl_examples("README.md", stack)
    run_curl_examples("docs/reference/api.md", stack)
    assert {each["name"] for each in listed(stack, state="active")} == {"my-first-slice", "factory"}


def test_the_minimal_controller_takes_a_slice(orchestrate, running):
    names = {}
    exec(blocks("docs/guides/controller.md", "python")[0], names)
    controller = running(serve_app(names["app"]))
    run_curl_examples("docs/guides/controller.md", orchestrate(), **{"9000": controller.url})
    assert [held["delay_ms"] for held in names["held"].values()] == [20]


def test_the_tokens_file(orchestrate, tmp_path):
    (tmp_path / "tokens.yaml").write_text(blocks("docs/guides/deploy.md", "yaml")[0])
    server = orchestrate(tokens_file=tmp_path / "tokens.yaml")
    headers = {"Authorization": "Bearer another-long-random-secret"}
    assert server.http.get("/v1/caller", headers=headers).json()["role"] == "client"


def test_the_scenario_page_names_every_field_and_world(tmp_path):
    page = "docs/reference/scenarios.md"
    assert [n for n in (*BUILT_IN, *Scenario.model_fields) if f"`{n}`" not in text_of(page)] == []
    (tmp_path / "example.yaml").write_text(blocks(page, "yaml")[0])
    assert list(map(len, load_scenario(tmp_path / "example.yaml").providers().values())) == [4, 2]


def test_every_flag_that_the_manual_names_exists():
    def flags(command):
        yield from (x for each in command.params for x in each.opts + each.secondary_opts)
        for name in command.list_commands(None) if hasattr(command, "commands") else ():
            yield from flags(command.get_command(None, name))

    known = {
        x for each in (app, simulator, controller) for x in flags(typer.main.get_command(each))
    }
    named = {
        x for page in PAGES for x in re.findall(r"`(?:railslice[^`]* )?(--[\w-]+)", text_of(page))
    }
    assert named - known == {"--help", "--disable-triggers", "--crowded"}, (
        "pg_restore's and a test's"
    )


def test_the_api_page_has_every_route():
    paths = json.loads(text_of("proto/openapi/orchestrator.json"))["paths"]
    assert [path for path in paths if path not in text_of("docs/reference/api.md")] == []
