"""The clock by which plans and learning rounds are timed."""

import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    """Return the result and this thread's CPU time in ms, which a busy machine disturbs little."""
    started = time.thread_time()
    result = work()
    return result, (time.thread_time() - started) * 1000
