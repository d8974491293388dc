"""A budgets file, with a budget for each stream of a history."""

from collections.abc import Iterable
from typing import Final

from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.core.records.events import Event
from stream_alloc.fit.blocks import Block, Wanted
from stream_alloc.fit.history import History
from stream_alloc.fit.items import fit_items
from stream_alloc.fit.trades import fit_trade

_STREAMS: Final = 10_000
_LEDGER: Final = "# ledger = true  # keep books for `stream-alloc statement`; workers need Write on PREFIX.ledger\n"
_SAMPLED_OFFERS: Final = 200_000  # of all streams together
_WEAK_FLOOR: Final = 0.3


def fit(events: Iterable[Event], wanted: Wanted) -> tuple[str, list[str]]:
    """The file's text, and warnings."""
    histories: dict[str, History] = {}
    sampled = 0
    for event in events:
        if event.stream not in histories:
            if len(histories) == _STREAMS:
                raise UsageError(f"the file has more than {_STREAMS:,} streams; is the stream column the right one?")
            histories[event.stream] = History(wanted)
        sampled += histories[event.stream].add(event, keep=sampled < _SAMPLED_OFFERS)
    texts, warnings = [], []
    for stream, history in sorted(histories.items()):
        likely = (
            "sell" if history.prices.count > history.offers.count else "auction" if history.has_auctions else "knapsack"
        )
        block = _block(history, wanted.kind or likely, stream, wanted)
        if block is None:
            warnings.append(
                f"stream {quoted(stream)} has nothing to fit kind {wanted.kind or likely!r} to; sell and buy need "
                "prices, and the others values and costs. Check --kind, or name the columns with --map"
            )
        else:
            texts.append(block.text())
            warnings += [f"stream {quoted(stream)}: {warning}" for warning in block.warnings]
    header = "# Bounds from history, which the future may leave. The floor is no forecast of returns.\n\n"
    texts = [text + _LEDGER for text in texts]
    return header + "\n".join(texts) if texts else "", warnings


def _block(history: History, kind: str, stream: str, wanted: Wanted) -> Block | None:
    table, trades = {"kind": kind, "stream": stream} | wanted.bidding(), kind in ("sell", "buy")
    if not (history.prices.count if trades else history.offers.count):
        return None
    if wanted.in_money and not trades:
        raise UsageError(f"--amount-in is for sales and purchases, and stream {quoted(stream)} would be a {kind}")
    if trades and wanted.target:
        raise UsageError(f"--target is for knapsacks and auctions, and stream {quoted(stream)} would be a {kind}")
    block = fit_trade(history.prices, table, wanted) if trades else fit_items(history.offers, table, wanted)
    if wanted.amount is None:
        block.comments["amount"] = "set your own"
    if not wanted.kind and table["kind"] == "knapsack":
        block.comments["kind"] = "accepts or rejects known costs; to bid, give --kind auction or --click-rate"
    if wanted.click_rate:
        block.comments["bid_timeout"] = "longer than nearly every click takes"
    if not wanted.period and block.floor() < _WEAK_FLOOR:
        budget = block.budget()
        block.warnings.append(
            f"high is {budget.high / budget.low:,.0f} times low, too wide for the floor ({block.floor():.3f}) to be "
            f"of much use; {'fit a shorter history, or ' if trades else ''}give --amount and --period"
        )
    return block
