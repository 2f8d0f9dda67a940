"""The clock by which plans and learning rounds are timed."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def use_one_thread() -> None:
    """Keep NumPy and torch on the calling thread, whose time is counted. Call before they load."""
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    """Return the result and this thread's CPU time in ms, which a busy machine disturbs little."""
    started = time.thread_time()
    result = work()
    return result, (time.thread_time() - started) * 1000
