"""Both services' OpenAPI documents. `python -m railslice_sim.openapi FOLDER` writes them."""

import json
import sys
from pathlib import Path

from railslice.api import app as orchestrator
from railslice_controller import app as controller


def documents() -> dict[str, str]:
    return {
        f"{name}.json": json.dumps(module.create_api().openapi(), indent=2) + "\n"
        for name, module in (("orchestrator", orchestrator), ("controller", controller))
    }


if __name__ == "__main__":
    for file_name, text in documents().items():
        Path(sys.argv[1], file_name).write_text(text, encoding="utf-8")
