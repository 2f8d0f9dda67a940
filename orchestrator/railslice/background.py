"""Background work that never dies unseen: a failed step is logged, and the next one still runs."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager

from railslice import logs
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


async def repeat(job: str, step: Callable[[], Awaitable[object]], pause_s: float) -> None:
    while True:
        with logged(job):
            await step()
        await asyncio.sleep(pause_s)


async def cancel(tasks: Iterable[asyncio.Task[None]]) -> None:
    cancelled = [task for task in tasks if task.cancel()]
    await asyncio.gather(*cancelled, return_exceptions=True)
