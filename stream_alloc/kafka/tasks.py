"""A task for each partition. Unlike a TaskGroup it raises a failure as itself, so callers can tell its kind."""

import asyncio
from collections.abc import Coroutine
from typing import Any, Self


class Tasks:
    def __init__(self) -> None:
        self._tasks: list[asyncio.Task[Any]] = []

    def __len__(self) -> int:
        return len(self._tasks)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def start(self, work: Coroutine[Any, Any, Any]) -> None:
        self._tasks.append(asyncio.create_task(work))

    async def finish_within(self, seconds: float | None) -> bool:
        done, pending = await asyncio.wait(self._tasks, timeout=seconds, return_when=asyncio.FIRST_EXCEPTION)
        for task in done:
            task.result()
        return not pending
