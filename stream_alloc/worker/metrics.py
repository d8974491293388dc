"""A worker's metrics, read from committed state when they are asked for, and never per event."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Final

from prometheus_client.core import Metric

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.records.dead_letters import REASONS
from stream_alloc.core.records.decisions import ACTIONS
from stream_alloc.kafka.answers import Throttling
from stream_alloc.monitoring.catalogue import family
from stream_alloc.monitoring.of_budgets import BUDGET
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker.budget_series import series_of
from stream_alloc.worker.runner import Runner

_NEARLY_SPENT: Final = 0.95
_WORK_PER_TURN: Final = 2000  # about a millisecond or two, then decisions go first
_SERIES_WORK: Final = 40


@dataclass(slots=True)
class _Reading:
    series: dict[str, dict[str, float | None]] = field(default_factory=dict)
    kinds: Counter[str] = field(default_factory=Counter)
    nearly_spent: int = 0
    overrun: int = 0
    utilization: float = 0.0


class WorkerMetrics:
    def __init__(self, stats: Stats, throttling: Throttling, most_budgets: int) -> None:
        self._stats = stats
        self._throttling = throttling
        self._most_budgets = most_budgets
        self._readings: dict[Runner, _Reading] = {}

    async def collect(self, runners: list[Runner], partitions: int) -> Iterable[Metric]:
        """Reads on the event loop. The metrics are built as they are taken, which any thread may do."""
        readings: dict[Runner, _Reading] = {}
        deadline = asyncio.get_running_loop().time() + 5
        for runner in runners:
            room = self._most_budgets - sum(len(reading.series) for reading in readings.values())
            # While a commit hangs, the last reading is still the committed state.
            reading = self._readings.get(runner)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    reading = await _read(runner, room)
            if reading and runner.partition:
                readings[runner] = reading
        self._readings = readings
        return _with_budgets(self._worker_metrics(runners, partitions), list(readings.values()))

    def _worker_metrics(self, runners: list[Runner], partitions: int) -> list[Metric]:
        stats = self._stats
        lags = {str(runner.number): runner.lag() for runner in runners}
        return [
            family("partitions", partitions),
            family("partition_ready", [(str(each.number), each.partition is not None) for each in runners]),
            family("lag_records", [(number, lag[0]) for number, lag in lags.items()]),
            family("lag_seconds", [(number, lag[1]) for number, lag in lags.items()]),
            family(
                "blocked_seconds", [(str(each.number), each.blockage.seconds(time.monotonic())) for each in runners]
            ),
            # Series that start at 0 let increase() see the first one.
            family("decisions_total", [(action, stats.decisions[action]) for action in ACTIONS]),
            family("dead_letters_total", [(reason, stats.dead_letters[reason]) for reason in REASONS]),
            family("events_total", stats.events),
            family("forwards_total", stats.forwards),
            family("unread_events_total", stats.unread),
            family("lost_events_total", stats.lost),
            family("faults_total", stats.faults),
            family("state_rewrites_total", stats.state_rewrites),
            family("throttled_seconds_total", self._throttling.seconds),
            family("rebalances_total", stats.rebalances),
            family("commit_seconds", stats.commit_seconds),
            family("restore_seconds", stats.restore_seconds),
            family("decision_latency_seconds", stats.latency_seconds),
        ]


async def _read(runner: Runner, room: int) -> _Reading | None:
    reading = _Reading()
    async with runner.between_transactions():
        partition = runner.partition
        accounts = iter(list(partition.router.accounts.values()) if partition else ())
    while True:
        async with runner.between_transactions():
            if partition is None or runner.partition is not partition:
                return None
            turn = list(islice(accounts, _WORK_PER_TURN // (_SERIES_WORK if len(reading.series) < room else 1)))
            for account in turn:
                if not account.calendar.deleted:
                    _count(reading, account, room)
        if not turn:
            return reading
        await asyncio.sleep(0)


def _count(reading: _Reading, account: Account[Any], room: int) -> None:
    window = account.window
    utilization = window.balance.utilization()
    reading.kinds[account.budget.kind] += 1
    reading.utilization += utilization
    reading.nearly_spent += utilization >= _NEARLY_SPENT
    reading.overrun += window.balance.overrun() + account.ledger.earlier_overrun > 0
    if len(reading.series) < room:
        reading.series[account.name] = series_of(account, time.time_ns() // 1_000_000)


def _with_budgets(metrics: list[Metric], readings: list[_Reading]) -> Iterable[Metric]:
    yield from metrics
    series = {name: values for reading in readings for name, values in reading.series.items()}
    kinds: Counter[str] = sum((reading.kinds for reading in readings), Counter())
    yield family("budgets", sorted(kinds.items()))
    yield family("budgets_omitted", kinds.total() - len(series))
    yield family("budgets_nearly_spent", sum(reading.nearly_spent for reading in readings))
    yield family("budgets_overrun", sum(reading.overrun for reading in readings))
    yield family("budgets_mean_utilization_ratio", sum(each.utilization for each in readings) / (kinds.total() or 1))
    for metric in BUDGET:
        yield family(
            metric,
            [(name, value) for name, values in series.items() if (value := values[metric]) is not None],
        )
