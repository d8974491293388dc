"""A worker's metrics, read from committed state when they are asked for, and never per event."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import Final

from prometheus_client.core import Metric

from stream_alloc.core.records.dead_letters import REASONS
from stream_alloc.core.records.decisions import ACTIONS
from stream_alloc.kafka.replies import Throttling
from stream_alloc.monitoring.catalogue import family
from stream_alloc.monitoring.of_budgets import VALUES
from stream_alloc.monitoring.problems import PROBLEMS
from stream_alloc.monitoring.stats import Stats
from stream_alloc.version import VERSION
from stream_alloc.worker.runner import Runner
from stream_alloc.worker.survey import Survey

# A scrape checks so many budgets without series for problems, so its cost has a bound however many there are.
_CHECKS_PER_SCRAPE: Final = 2000


class WorkerMetrics:
    def __init__(self, stats: Stats, throttling: Throttling, most_budgets: int) -> None:
        self._stats = stats
        self._throttling = throttling
        self._most_budgets = most_budgets
        self._surveys: dict[Runner, Survey] = {}

    async def collect(self, runners: list[Runner], partitions: int) -> Iterable[Metric]:
        """Reads on the event loop. The metrics are built as they are taken, which any thread may do."""
        surveys: dict[Runner, Survey] = {}
        deadline = asyncio.get_running_loop().time() + 5
        for runner in runners:
            room = self._most_budgets - sum(len(survey.described) for survey in surveys.values())
            # While a commit hangs, the last survey is still the committed state.
            survey = self._surveys.get(runner)
            fresh = Survey(room, 1 + _CHECKS_PER_SCRAPE // len(runners), survey)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    survey = fresh if await fresh.take(runner) else None
            if survey and runner.partition:
                surveys[runner] = survey
        self._surveys = surveys
        reasons = self._stats.reasons
        reasons.watch({name for survey in surveys.values() for name in survey.described})
        decided = [
            family("budget_decisions_total", reasons.counts.items()),
            family("latest_trade", reasons.latest_prices()),
        ]
        return chain(self._worker_metrics(runners, partitions), decided, _budget_metrics(list(surveys.values())))

    def _worker_metrics(self, runners: list[Runner], partitions: int) -> list[Metric]:
        stats = self._stats
        lags = {str(runner.number): runner.lag() for runner in runners}
        return [
            family("build_info", [(VERSION, 1)]),
            family("partitions", partitions),
            family("partition_ready", [(str(each.number), each.partition is not None) for each in runners]),
            family("partition_stopped", [(str(each.number), each.stopped_by is not None) for each in runners]),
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


def _budget_metrics(surveys: list[Survey]) -> Iterable[Metric]:
    budgets = [each for survey in surveys for each in survey.described.items()]
    kinds: Counter[str] = sum((survey.kinds for survey in surveys), Counter())
    yield family("budgets", sorted(kinds.items()))
    yield family("budgets_omitted", kinds.total() - len(budgets))
    yield family("budgets_nearly_spent", sum(survey.nearly_spent for survey in surveys))
    yield family("budgets_overrun", sum(survey.overrun for survey in surveys))
    yield family("budgets_mean_utilization_ratio", sum(each.utilization for each in surveys) / (kinds.total() or 1))
    yield family("budget_info", [((name, each.kind, each.state), 1) for name, each in budgets])
    for metric in VALUES:
        yield family(metric, [(name, value) for name, each in budgets if (value := each.values[metric]) is not None])
    held_back = [((name, cause), sums["value"]) for name, each in budgets for cause, sums in each.held_back.items()]
    yield family("held_back_value", held_back)
    omitted = Counter(problem for survey in surveys for found in survey.omitted_problems.values() for problem in found)
    named = [((name, problem), 1) for name, each in budgets for problem in each.problems]
    yield family("problems", named + [(("", problem), omitted[problem]) for problem in PROBLEMS])
