"""A backtest: the worker's core on a file's events, with each window's result beside its baselines."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Final

from stream_alloc.backtest.baselines import (
    COMPARED,
    UNGUARDED,
    ComparedItems,
    ComparedTrades,
    Kinds,
    ReplayedAuctions,
)
from stream_alloc.backtest.trace import Trace
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.errors import EventError
from stream_alloc.core.partition.book import Book
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.records.events import Auction, Event, Loss, Win
from stream_alloc.readers.reading import NO_TIME

TRACED_BUDGETS: Final = 12
_TIDY_EVERY: Final = 1024
_UNREAD_STREAMS: Final = 8


class _Run:
    """One book, and every window that it has had."""

    def __init__(self, budgets: Iterable[Budget], kinds: Kinds) -> None:
        self.book = Book(kinds)
        for budget in budgets:
            self.book.apply(budget)
        self.windows: dict[str, dict[int, dict[str, Any]]] = {name: {} for name in self.book.accounts}

    def decide(self, event: Event, offset: int) -> None:
        bidders = self.book.bidders.get(event.stream) if event.type == "item" else None
        if bidders and isinstance(bidder := bidders[0], ReplayedAuctions):
            if "item" in self.book.readers[event.stream]:
                self.book.decide(event, offset)
            _play_as_auction(bidder, event, offset)
        else:
            self.book.decide(event, offset)

    def tidy(self) -> None:
        """Keep the figures of windows that the book is done with, and let go of the rest."""
        desk = self.book.desk
        for account in desk.changed:
            self._record(account, account.dropped)
        desk.decisions.clear()
        desk.notices.clear()
        self.book.forget_changes()

    def finish(self) -> None:
        for account in self.book.accounts.values():
            past = list(account.past.values()) if isinstance(account, ReplayedAuctions) else []
            self._record(account, [*past, account.ledger])

    def _record(self, account: Account[Any], ledgers: Iterable[Ledger]) -> None:
        for ledger in ledgers:
            self.windows[account.name][ledger.serial] = _figures(account, ledger)


def _figures(account: Account[Any], ledger: Ledger) -> dict[str, Any]:
    figures = account.window_times(ledger) | ledger.summary()
    results = ledger.baselines() if isinstance(ledger, (ComparedTrades, ComparedItems)) else {}
    return figures | {"baselines": {name: ledger.ratio(alg, figures["opt"]) for name, alg in results.items()}}


def _play_as_auction(bidder: ReplayedAuctions, item: Any, offset: int) -> None:
    """A second-price auction whose clearing price is the item's weight, settled at once."""
    identity = f"row-{offset}" if item.id is None else item.id
    cost = bidder.known_cost = bidder.ledger.step.round_up(item.weight or 0.0)
    bidder.offer(Auction(item.stream, identity, item.ts, item.value), offset)
    if bid := bidder.bids.get(str(identity)):
        outcome = Win if cost <= bid.steps else Loss
        bidder.offer(outcome(item.stream, identity, item.ts, item.weight), offset)
    bidder.known_cost = None


class Backtest:
    def __init__(
        self, budgets: list[Budget], publish: Callable[[list[dict[str, Any]]], None] | None, trace: bool
    ) -> None:
        quiet = [replace(budget, emit="actions") for budget in budgets]
        self._publish = publish
        self._main = _Run(budgets, COMPARED)
        plain = (
            replace(each, pace=False, forecast=None, max_ratio=None) for each in quiet if each.pace or each.forecast
        )
        rivals = {
            "paper": _Run(plain, COMPARED),
            "unguarded_pacing": _Run((each for each in quiet if each.pace), UNGUARDED),
        }
        self._rivals = {name: run for name, run in rivals.items() if run.windows}
        accounts = list(self._main.book.accounts.values())
        self.traces = {account.name: Trace(account) for account in accounts[: TRACED_BUDGETS if trace else 0]}
        self.unread_streams: set[str] = set()
        self.refused = 0
        self.refusal = ""

    def run(self, events: Iterable[Event], first_time: int | None, progress: Callable[[], None]) -> None:
        """An event with no time takes the latest before it; in a file with none, the present."""
        clock = time.time_ns() // 1_000_000 if first_time is None else first_time
        main, readers = self._main, self._main.book.readers
        decisions, rivals = main.book.desk.decisions, list(self._rivals.values())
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
                if event.stream in rival.book.readers:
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
        for status in self._main.book.status():
            name = status["budget"]
            windows = self._main.windows[name]
            for serial, window in windows.items():
                window["baselines"]["paper"] = window["ratio"]
                for rival, run in self._rivals.items():
                    if name in run.windows:
                        alg = run.windows[name].get(serial, {}).get("alg", 0.0)
                        window["baselines"][rival] = self._main.book.accounts[name].ledger.ratio(alg, window["opt"])
            ordered = [windows[serial] for serial in sorted(windows)]
            results.append(status | {"baselines": ordered[-1]["baselines"], "windows": ordered})
        return results

    def _tidy(self) -> None:
        if self._publish:
            self._publish(self._main.book.desk.decisions)
        for run in (self._main, *self._rivals.values()):
            run.tidy()


def _decide_quietly(run: _Run, event: Event, offset: int) -> None:
    try:
        run.decide(event, offset)
    except EventError:  # the event is for another kind of budget on this stream
        return
