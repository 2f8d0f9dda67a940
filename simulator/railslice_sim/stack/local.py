"""Starting the parts of a stack, and stopping all of them whatever happens."""

import json
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from railslice_controller.interfaces.served import registrations
from railslice_controller.world import Scenario, load_scenario
from railslice_sim.stack.process import ServerProcess

# Provider id to the fields of its registration.
Listing = dict[str, dict[str, Any]]


def urls_of(listing: Listing) -> dict[str, str]:
    return {id: entry["url"] for id, entry in listing.items()}


class Stack:
    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.folder = folder
        self._cleanup = cleanup
        self._started = 0

    def server(
        self, module: str, arguments: Sequence[object], port: int = 0, python: Path | None = None
    ) -> ServerProcess:
        self._started += 1
        log = self.folder / f"{self._started}.log"
        process = ServerProcess(module, arguments, log, port, python)
        self._cleanup.callback(process.stop)
        process.start()
        return process

    def controllers(
        self,
        scenario: str,
        seed: int,
        trace: Path | None = None,
        trace_columns: Sequence[str] | None = None,
        trace_unit: str | None = None,
        world: Scenario | None = None,
    ) -> tuple[ServerProcess, Listing]:
        """Serve all of a scenario's providers from one process, with the clock stopped.

        `world` is the scenario, if it has been loaded.
        """
        world = world or load_scenario(scenario, trace, trace_columns, trace_unit)
        arguments = ["--scenario", scenario, "--seed", seed, "--tick", 0]
        arguments += [f"--trace-column={name}" for name in trace_columns or ()]
        arguments += [f"--trace-unit={trace_unit}"] * bool(trace_unit)
        process = self.server(
            "railslice_controller", arguments + (["--trace", trace] * bool(trace))
        )
        return process, registrations(world, lambda id: f"{process.url}/{id}", seed)

    def orchestrator(
        self,
        providers: Mapping[str, Mapping[str, Any]],
        *flags: object,
        db: str | None = None,
        port: int = 0,
        python: Path | None = None,
    ) -> ServerProcess:
        """Serve on a new SQLite file, unless `db` is given. `python` names another installation."""
        arguments = ["serve", "--db", db or self.folder / f"{self._started}.db", *flags]
        if providers:
            listing = self.folder / f"{self._started}-providers.json"
            listing.write_text(json.dumps({"providers": providers}))
            arguments += ["--providers", listing]
        return self.server("railslice", arguments, port, python)


@contextmanager
def local_stack() -> Iterator[Stack]:
    """Its files are temporary. SIGTERM unwinds like Ctrl-C, so that no child is left behind."""
    with ExitStack() as cleanup:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            cleanup.callback(signal.signal, signal.SIGTERM, previous)
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="railslice-"))
        yield Stack(Path(folder), cleanup)
