"""Background work that never dies unseen: a failed step is logged, and the next one still runs."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from railslice import logs
from railslice.bell import Bell
from railslice.store.errors import ConflictError, StoreUnavailableError


@contextmanager
def logged(job: str, **fields: object) -> Iterator[None]:
    try:
        yield
    except ConflictError:
        # Another request or replica got there first, and carries the work on.
        pass
    except StoreUnavailableError as error:
        logs.warning("database unavailable", job=job, cause=str(error), **fields)
    except Exception:
        logs.exception("background job failed", job=job, **fields)


# Nothing is due, so a job that returns this runs again only when something happens.
AT_REST = 60.0
_AFTER_A_FAILURE_S = 1.0
Step = Callable[[], Awaitable[float | None]]


async def repeat(job: str, step: Step, pause_s: float, bell: Bell) -> None:
    """Take a step after each pause. A step may return for how long only `bell` can give it work."""
    while True:
        rings, rest_s, least_s = bell.rings, None, max(pause_s, _AFTER_A_FAILURE_S)
        with logged(job):
            rest_s, least_s = await step(), pause_s
        await asyncio.sleep(least_s)
        if rest_s:
            await bell.wait(rings, rest_s - pause_s)


class Strain:
    """Tells work that can wait whether requests need the event loop's time more."""

    def __init__(self) -> None:
        self._last = time.monotonic(), time.thread_time()

    def is_high(self) -> bool:
        """Whether the loop has worked for most of the time since this was made or last asked."""
        (then, used_s), self._last = self._last, (time.monotonic(), time.thread_time())
        return self._last[1] - used_s > (self._last[0] - then) / 2


async def cancel(tasks: Iterable[asyncio.Task[None]]) -> None:
    cancelled = [task for task in tasks if task.cancel()]
    await asyncio.gather(*cancelled, return_exceptions=True)


class Tasks:
    """Tasks that nobody awaits, kept until they end."""

    def __init__(self) -> None:
        self._running: dict[asyncio.Task[None], None] = {}

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running[task] = None
        task.add_done_callback(self._running.pop)
        return task

    async def stop(self, grace_s: float = 0.0) -> None:
        if self._running and grace_s:
            await asyncio.wait(self._running, timeout=grace_s)
        await cancel(list(self._running))
