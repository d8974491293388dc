"""A backtest: the worker's core on a file's events, with each window's result beside its baselines."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, Final

from msgspec.structs import replace

from stream_alloc.backtest.baselines import COMPARED, UNGUARDED, Kinds
from stream_alloc.backtest.figures import Figures, compare, figures_of
from stream_alloc.backtest.market import Market, Rules
from stream_alloc.backtest.trace import Trace
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.errors import EventError
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import pools_first
from stream_alloc.core.records.events import Event, Fill
from stream_alloc.readers.reading import NO_TIME

TRACED_BUDGETS: Final = 12
FILL_LOOKAHEAD: Final = 100_000
_TIDY_EVERY: Final = 1024
_UNREAD_STREAMS: Final = 8
_DEFAULT_RULES: Final = Rules()


class _Run:
    """One router, and every window that it has had."""

    def __init__(self, budgets: list[Budget], kinds: Kinds, rules: Rules, own_fills: set[str]) -> None:
        self.router = Router(kinds)
        for budget in pools_first(budgets):
            self.router.apply(budget)
        self.market = Market(self.router, rules)
        self.market.fill_whole([each.name for each in budgets if each.confirm and each.name not in own_fills])
        self.windows: dict[str, dict[int, Figures]] = {name: {} for name in self.router.accounts}

    def tidy(self) -> None:
        """Keep the figures of windows that the router is done with, and let go of the rest."""
        context = self.router.context
        for account in context.changed:
            self._record(account, account.calendar.dropped)
        context.decisions.clear()
        context.notices.clear()
        context.postings.clear()
        self.router.forget_changes()

    def finish(self) -> None:
        for account in self.router.accounts.values():
            self._record(account, [*account.calendar.past, account.window])

    def _record(self, account: Account[Any], windows: Iterable[Window[Any]]) -> None:
        for window in windows:
            self.windows[account.name][window.serial] = figures_of(window)


class Backtest:
    def __init__(
        self,
        budgets: list[Budget],
        publish: Callable[[list[dict[str, Any]]], None] | None,
        trace: bool,
        rules: Rules = _DEFAULT_RULES,
    ) -> None:
        self._budgets = budgets
        self._publish = publish
        self._traced = TRACED_BUDGETS if trace else 0
        self._rules = rules
        self._main = _Run([], COMPARED, rules, set())
        self._rivals: dict[str, _Run] = {}
        self._offset = 0
        self.traces: dict[str, Trace] = {}
        self.unread_streams: set[str] = set()
        self.refused = self.bad_numbers = 0
        self.refusal = ""

    @property
    def market(self) -> Market:
        return self._main.market

    def run(self, events: Iterable[Event], first_time: int | None, progress: Callable[[], None]) -> None:
        """An event with no time takes the latest before it; in a file with none, the present.

        A further call goes on where this one ended.
        """
        clock = time.time_ns() // 1_000_000 if first_time is None else first_time
        if not self._main.windows:
            events = self._begin(iter(events), clock)
        router, market, offset = self._main.router, self.market, self._offset
        readers, decisions, direct = router.streams, router.context.decisions, market.is_idle()
        rivals = list(self._rivals.values())
        traced: dict[str, list[Trace]] = {}
        for trace in self.traces.values():
            traced.setdefault(trace.account.stream, []).append(trace)
        for offset, event in enumerate(events, self._offset):
            if event.ts == NO_TIME:
                event.ts = clock
            clock = event.ts
            if event.stream not in readers and len(self.unread_streams) < _UNREAD_STREAMS:
                self.unread_streams.add(event.stream)
            try:
                if direct:
                    router.decide(event, offset, clock)
                else:
                    market.decide(event, offset)
            except EventError as error:
                self.refused += 1
                self.bad_numbers += error.reason == "bad_number"
                self.refusal = self.refusal or str(error)
                continue
            for rival in rivals:
                if event.stream in rival.router.streams:
                    _decide_quietly(rival, event, offset)
            if traced:
                for trace in traced.get(event.stream, ()):
                    trace.note(clock)
            if offset % _TIDY_EVERY == 0 or len(decisions) >= _TIDY_EVERY:
                self._tidy()
                progress()
        self._offset = offset + 1
        self._tidy()

    def mostly_beyond_bounds(self) -> list[str]:
        """The sales and purchases whose bounds most prices lay outside."""
        trades = (account for account in self._main.router.accounts.values() if account.budget.trades)
        return [each.name for each in trades if 2 * each.offer_stats.beyond_bounds > each.offer_stats.offers]

    def results(self) -> list[dict[str, Any]]:
        for run in (self._main, *self._rivals.values()):
            run.finish()
        results = []
        for status in self._main.router.status():
            name = status["budget"]
            account, windows = self._main.router.accounts[name], self._main.windows[name]
            rivals = {rule: run.windows[name] for rule, run in self._rivals.items() if _differs(account.budget, rule)}
            for serial, window in windows.items():
                compare(account.window, window, {rule: theirs.get(serial, {}) for rule, theirs in rivals.items()})
            ordered = [windows[serial] for serial in sorted(windows)]
            latest = {
                key: ordered[-1][key] for key in ("baselines", "baseline_trades", "gaps_bp") if key in ordered[-1]
            }
            amount = account.window.balance.step.text(account.budget.steps)
            results.append(status | latest | {"defined_amount": amount, "windows": ordered})
        return results

    def _begin(self, events: Iterator[Event], now: int) -> Iterable[Event]:
        """Apply the budgets. Returns the events, of which it may have read some ahead."""
        budgets, rules = [each.begun(None, now) for each in self._budgets], self._rules
        own_fills = {each.name for each in budgets if each.confirm}
        if own_fills and not rules.own_fills:
            ahead = list(islice(events, FILL_LOOKAHEAD))
            own_fills, events = {each.budget for each in ahead if isinstance(each, Fill)}, chain(ahead, events)
        self._main = _Run(budgets, COMPARED, rules, own_fills)
        plain = [
            replace(each, pace=False, forecast=None, max_ratio=None, traffic=None) for each in _rivals(budgets, "paper")
        ]
        runs = {
            "paper": _Run(plain, COMPARED, rules, set()),
            "unguarded_pacing": _Run(_rivals(budgets, "unguarded_pacing"), UNGUARDED, rules, set()),
        }
        self._rivals = {rule: run for rule, run in runs.items() if run.windows}
        accounts = list(self._main.router.accounts.values())
        self.traces = {account.name: Trace(account) for account in accounts[: self._traced]}
        return events

    def _tidy(self) -> None:
        if self._publish:
            self._publish([each.as_dict() for each in self._main.router.context.decisions])
        for run in (self._main, *self._rivals.values()):
            run.tidy()


def _differs(budget: Budget, rule: str) -> bool:
    return budget.pace or (rule == "paper" and budget.forecast is not None)


def _has_siblings(budget: Budget) -> bool:
    return budget.kind in ("auction", "pool") or budget.parent is not None


def _rivals(budgets: list[Budget], rule: str) -> list[Budget]:
    """The budgets that would decide otherwise under a rule, and those that bid against them or share a pool."""
    contested = {each.stream for each in budgets if _has_siblings(each) and _differs(each, rule)}
    return [
        replace(each, emit="actions")
        for each in budgets
        if _differs(each, rule) or (_has_siblings(each) and each.stream in contested)
    ]


def _decide_quietly(run: _Run, event: Event, offset: int) -> None:
    try:
        run.market.decide(event, offset)
    except EventError:  # the event is for another kind of budget on this stream
        return
