"""Runs tasks that must end together, on libraries that sometimes swallow a cancellation."""

import asyncio
from collections.abc import Coroutine, Sequence
from typing import Any


async def race(*jobs: Coroutine[Any, Any, object]) -> None:
    """Runs the jobs until one of them ends, stops the others, and raises what that one raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await finish(stop(tasks))
    next(task for task in tasks if task in done).result()


async def finish(job: Coroutine[Any, Any, object]) -> None:
    """Runs a job to its end even if the caller is cancelled meanwhile, and then passes the cancellation on."""
    task = asyncio.create_task(job)
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    if cancelled:
        await asyncio.gather(task, return_exceptions=True)
        raise asyncio.CancelledError
    task.result()


async def stop(tasks: Sequence[asyncio.Task[object]]) -> None:
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.1)
    await asyncio.gather(*tasks, return_exceptions=True)
