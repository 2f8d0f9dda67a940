"""The pages' curl examples are run, and give the answers that the pages show."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from railslice.ids import SLICE_ID
from tests.support.checks import listed

PAGES = Path(__file__).parents[2] / "docs/standards"
EXAMPLE = re.compile(r"```sh\n(curl .*?)```\n(?:\n```json\n(.*?)```)?", re.DOTALL)
# These depend on what has been learnt, or are new each time.
VARYING = re.compile(r'"(sliceProfileId|id|provider|[du]LLatency|bound)": ("[^"]*"|[\d.]+)')


def comparable(answer):
    text = SLICE_ID.sub("ID", json.dumps(json.loads(answer)))
    shown = json.loads(VARYING.sub(r'"\1": null', text) if "sliceProfiles" in text else text)
    shown.get("sliceProfiles", []).sort(key=lambda profile: profile["domain"])
    return shown


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("page", ["camara.md", "3gpp.md"])
def test_the_examples(server, page):
    examples = EXAMPLE.findall((PAGES / page).read_text())
    assert len(examples) >= 2
    environment = {"PATH": os.environ["PATH"]}
    for commands, answer in examples:
        script = commands.replace("http://127.0.0.1:8000", server.url)
        done = subprocess.run(["sh", "-ec", script], env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        if answer:
            assert comparable(done.stdout) == comparable(answer)
        environment["ID"] = listed(server)[0]["id"]
    assert [each["state"] for each in listed(server)] == ["released"]
