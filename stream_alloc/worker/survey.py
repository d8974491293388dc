"""One scrape's look at one partition's budgets."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from stream_alloc.core.budgets.account import Account
from stream_alloc.monitoring.problems import NEARLY_SPENT, problems_of
from stream_alloc.worker.budget_series import series_of
from stream_alloc.worker.runner import Runner

_WORK_PER_TURN: Final = 2000  # about a millisecond or two, then decisions go first
_STATUS_WORK: Final = 40


class Described(NamedTuple):
    """A budget that has series of its own."""

    kind: str
    state: str
    values: dict[str, float | None]
    problems: list[str]
    held_back: dict[str, dict[str, float]]


class Survey:
    """Describes the first `room` budgets. Of the omitted rest it checks `checks`, going on from the last survey."""

    def __init__(self, room: int, checks: int, last: "Survey | None") -> None:
        self.described: dict[str, Described] = {}
        self.omitted_problems: dict[str, list[str]] = {}  # by budget, as of its latest check
        self.kinds: Counter[str] = Counter()
        self.nearly_spent = self.overrun = 0
        self.utilization = 0.0
        self._omitted = 0
        self._room = room
        first = last._to_check.stop if last and last._to_check.stop < last._omitted else 0
        self._to_check: range = range(first, first + checks)
        self._known_problems = last.omitted_problems if last else {}

    async def take(self, runner: Runner) -> bool:
        """False if the runner lost its partition meanwhile."""
        async with runner.between_transactions():
            partition = runner.partition
            accounts = iter(list(partition.router.accounts.values()) if partition else ())
        while True:
            async with runner.between_transactions():
                if partition is None or runner.partition is not partition:
                    return False
                if self._take_turn(accounts):
                    return True
            await asyncio.sleep(0)

    def _take_turn(self, accounts: Iterator[Account[Any]]) -> bool:
        """Returns whether that was the last."""
        work, now = 0, time.time_ns() // 1_000_000
        for account in accounts:
            if not account.calendar.deleted:
                self._count(account)
                work += self._examine(account, now)
            if work >= _WORK_PER_TURN:
                return False
        return True

    def _count(self, account: Account[Any]) -> None:
        balance = account.window.balance
        utilization = balance.utilization()
        self.kinds[account.budget.kind] += 1
        self.utilization += utilization
        self.nearly_spent += utilization >= NEARLY_SPENT
        self.overrun += balance.overrun() + account.ledger.earlier_overrun > 0

    def _examine(self, account: Account[Any], now: int) -> int:
        """Returns the work that it took."""
        name = account.name
        if len(self.described) < self._room:
            status = account.status(now)
            values, found = series_of(account, status), list(problems_of(status, now))
            held_back = status.get("held_back", {})
            self.described[name] = Described(status["kind"], status["state"], values, found, held_back)
            return _STATUS_WORK
        due = self._omitted in self._to_check
        self._omitted += 1
        if problems := list(problems_of(account.status(now), now)) if due else self._known_problems.get(name):
            self.omitted_problems[name] = problems
        return _STATUS_WORK if due else 1
