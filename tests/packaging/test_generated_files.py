"""Committed files that a command writes. `make generate` brings them up to date."""

from pathlib import Path

from railslice_sim import openapi
from railslice_sim.compose.files import generate

ROOT = Path(__file__).parents[2]


def test_the_openapi_files_are_current():
    for name, text in openapi.documents().items():
        assert (ROOT / "proto/openapi" / name).read_text() == text, "run `make generate`"


def test_the_compose_files_are_current():
    for name, text in generate("paper", 0, None, ROOT).items():
        assert (ROOT / name).read_text() == text, "run `make generate`"
