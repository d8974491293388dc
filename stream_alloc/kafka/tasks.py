"""Work in the background."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, Generic, Self, TypeVar

Q = TypeVar("Q")
A = TypeVar("A")


class Tasks:
    """A task for each partition. Unlike a TaskGroup it raises a failure as itself, so callers can tell its kind."""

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


class Batcher(Generic[Q, A]):
    """Carries out requests together. Those that arrive meanwhile share the next turn."""

    def __init__(self, carry_out: Callable[[list[Q]], Awaitable[Sequence[A | Exception]]]) -> None:
        self._carry_out = carry_out
        self._waiting: dict[asyncio.Future[A], Q] = {}
        self._task: asyncio.Task[None] | None = None

    async def submit(self, request: Q) -> A:
        """Cancelling withdraws a request only if its turn has not come."""
        answer: asyncio.Future[A] = asyncio.Future()
        self._waiting[answer] = request
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._work())
        try:
            return await answer
        finally:
            self._waiting.pop(answer, None)

    async def _work(self) -> None:
        while self._waiting:
            taken, self._waiting = self._waiting, {}
            results: Sequence[A | Exception]
            try:
                results = await self._carry_out(list(taken.values()))
            except Exception as error:
                results = [error] * len(taken)
            for answer, result in zip(taken, results, strict=True):
                if answer.cancelled():
                    continue
                if isinstance(result, Exception):
                    answer.set_exception(result)
                else:
                    answer.set_result(result)
