"""A backtest: the worker's core on a file's events, with each window's result beside its baselines."""

import time
from collections.abc import Callable, Iterable
from typing import Any, Final

from msgspec.structs import replace

from stream_alloc.backtest.baselines import (
    COMPARED,
    UNGUARDED,
    ComparedItems,
    ComparedTrades,
    Kinds,
)
from stream_alloc.backtest.trace import Trace
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.campaigns import Campaigns
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.errors import EventError
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Auction, Event, Item, Loss, Win
from stream_alloc.readers.reading import NO_TIME

TRACED_BUDGETS: Final = 12
_TIDY_EVERY: Final = 1024
_UNREAD_STREAMS: Final = 8


class _Run:
    """One router, and every window that it has had."""

    def __init__(self, budgets: Iterable[Budget], kinds: Kinds) -> None:
        self.router = Router(kinds)
        for budget in budgets:
            self.router.apply(budget)
        self.windows: dict[str, dict[int, dict[str, Any]]] = {name: {} for name in self.router.accounts}

    def decide(self, event: Event, offset: int) -> None:
        stream = self.router.streams.get(event.stream)
        if stream is not None and stream.campaigns is not None and isinstance(event, Item):
            if stream.readers("item"):
                self.router.decide(event, offset, event.ts)
            _play_as_auction(self.router, stream.campaigns, event, offset)
        else:
            self.router.decide(event, offset, event.ts)

    def tidy(self) -> None:
        """Keep the figures of windows that the router is done with, and let go of the rest."""
        context = self.router.context
        for account in context.changed:
            self._record(account, account.dropped)
        context.decisions.clear()
        context.notices.clear()
        self.router.forget_changes()

    def finish(self) -> None:
        for account in self.router.accounts.values():
            self._record(account, [*account.past, account.window])

    def _record(self, account: Account[Any], windows: Iterable[Window]) -> None:
        for window in windows:
            self.windows[account.name][window.serial] = _figures(window)


def _figures(window: Window) -> dict[str, Any]:
    figures = window.summary()
    results = window.baselines() if isinstance(window, (ComparedTrades, ComparedItems)) else {}
    return figures | {"baselines": {name: window.ratio(alg, figures["opt"]) for name, alg in results.items()}}


def _play_as_auction(router: Router, campaigns: Campaigns, item: Item, offset: int) -> None:
    """A second-price auction whose clearing price is the item's weight, settled at once."""
    identity = f"row-{offset}" if item.id is None else item.id
    for account in campaigns.live:
        account.known_cost = account.window.step.round_up(item.weight)
    router.decide(Auction(item.stream, identity, item.ts, item.value), offset, item.ts)
    if bidder := campaigns.bidders.get(str(identity)):
        outcome = Win if bidder.known_cost <= bidder.bids.get(str(identity)).steps else Loss
        router.decide(outcome(item.stream, identity, item.ts, item.weight), offset, item.ts)
    for account in campaigns.live:
        account.known_cost = None


class Backtest:
    def __init__(
        self, budgets: list[Budget], publish: Callable[[list[dict[str, Any]]], None] | None, trace: bool
    ) -> None:
        quiet = [replace(budget, emit="actions") for budget in budgets]
        self._publish = publish
        self._main = _Run(budgets, COMPARED)
        plain = (
            replace(each, pace=False, forecast=None, max_ratio=None, traffic=None)
            for each in quiet
            if each.pace or each.forecast
        )
        rivals = {
            "paper": _Run(plain, COMPARED),
            "unguarded_pacing": _Run((each for each in quiet if each.pace), UNGUARDED),
        }
        self._rivals = {name: run for name, run in rivals.items() if run.windows}
        accounts = list(self._main.router.accounts.values())
        self.traces = {account.name: Trace(account) for account in accounts[: TRACED_BUDGETS if trace else 0]}
        self.unread_streams: set[str] = set()
        self.refused = 0
        self.refusal = ""

    def run(self, events: Iterable[Event], first_time: int | None, progress: Callable[[], None]) -> None:
        """An event with no time takes the latest before it; in a file with none, the present."""
        clock = time.time_ns() // 1_000_000 if first_time is None else first_time
        main, readers = self._main, self._main.router.streams
        decisions, rivals = main.router.context.decisions, list(self._rivals.values())
        traced: dict[str, list[Trace]] = {}
        for trace in self.traces.values():
            traced.setdefault(trace.account.stream, []).append(trace)
        for offset, event in enumerate(events):
            if event.ts == NO_TIME:
                event.ts = clock
            clock = event.ts
            if event.stream not in readers and len(self.unread_streams) < _UNREAD_STREAMS:
                self.unread_streams.add(event.stream)
            try:
                main.decide(event, offset)
            except EventError as error:
                self.refused += 1
                self.refusal = self.refusal or str(error)
                continue
            for rival in rivals:
                if event.stream in rival.router.streams:
                    _decide_quietly(rival, event, offset)
            if traced:
                for trace in traced.get(event.stream, ()):
                    trace.note(event.ts)
            if offset % _TIDY_EVERY == 0 or len(decisions) >= _TIDY_EVERY:
                self._tidy()
                progress()
        self._tidy()

    def results(self) -> list[dict[str, Any]]:
        for run in (self._main, *self._rivals.values()):
            run.finish()
        results = []
        for status in self._main.router.status():
            name = status["budget"]
            windows = self._main.windows[name]
            for serial, window in windows.items():
                window["baselines"]["paper"] = window["ratio"]
                for rival, run in self._rivals.items():
                    if name in run.windows:
                        alg = run.windows[name].get(serial, {}).get("alg", 0.0)
                        window["baselines"][rival] = self._main.router.accounts[name].window.ratio(alg, window["opt"])
            ordered = [windows[serial] for serial in sorted(windows)]
            results.append(status | {"baselines": ordered[-1]["baselines"], "windows": ordered})
        return results

    def _tidy(self) -> None:
        if self._publish:
            self._publish([each.as_dict() for each in self._main.router.context.decisions])
        for run in (self._main, *self._rivals.values()):
            run.tidy()


def _decide_quietly(run: _Run, event: Event, offset: int) -> None:
    try:
        run.decide(event, offset)
    except EventError:  # the event is for another kind of budget on this stream
        return
