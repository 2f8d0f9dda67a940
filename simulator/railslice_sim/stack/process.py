"""A server in a child process, which announces its address in its log."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from railslice_proto.errors import RailsliceError

_ANNOUNCEMENT = re.compile(r"listening.*?(https?://[^\s\"]+)")
_START_DEADLINE_S = 120
_STOP_DEADLINE_S = 40


class ServerProcess:
    """Runs `python -m MODULE ARGUMENTS --port PORT`. A restart keeps the port."""

    def __init__(
        self,
        module: str,
        arguments: Sequence[object],
        log: Path,
        port: int = 0,
        python: Path | None = None,
    ) -> None:
        self._command = [str(python or sys.executable), "-m", module, *map(str, arguments)]
        self._port = port
        self._child: subprocess.Popen[bytes] | None = None
        self.log = log
        self.url = ""

    def start(self) -> float:
        """Return the seconds until the server was ready."""
        started = time.perf_counter()
        # The user's own settings are for the user's own service.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("RAILSLICE_")}
        with self.log.open("ab") as log, self.log.open(errors="replace") as reader:
            reader.seek(0, os.SEEK_END)
            self._child = child = subprocess.Popen(
                [*self._command, "--port", str(self._port)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
            )
            output = ""
            while not (announced := _ANNOUNCEMENT.search(output.rpartition("\n")[0])):
                ended = child.poll() is not None
                output += reader.read()
                if ended or time.perf_counter() > started + _START_DEADLINE_S:
                    self.kill()
                    cause = output.strip().rpartition("\n")[2].removeprefix("Error: ")
                    raise RailsliceError(f"{self._command[2]} did not start: {cause}")
                time.sleep(0.02)
        self.url = announced[1]
        self._port = int(self.url.rpartition(":")[2])
        return time.perf_counter() - started

    def stop(self) -> int | None:
        """Send SIGTERM, wait for the drain, and return the exit code."""
        if self._child is None:
            return None
        self._child.terminate()
        try:
            return self._child.wait(_STOP_DEADLINE_S)
        except subprocess.TimeoutExpired:
            self.kill()
            return None

    def kill(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    @property
    def usage(self) -> psutil.Process:
        assert self._child is not None
        return psutil.Process(self._child.pid)

    def cpu_s(self) -> float:
        """Of all its threads, in user and in kernel mode."""
        used = self.usage.cpu_times()
        return used.user + used.system

    def memory_mb(self) -> float:
        return self.usage.memory_info().rss / 1e6
