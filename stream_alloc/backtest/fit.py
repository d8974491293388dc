"""A budgets file with bounds taken from history."""

import json
from collections import Counter, deque
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from math import exp, floor, inf, log
from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.errors import UsageError, counted, printable, quoted
from stream_alloc.core.money import plain
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Event
from stream_alloc.core.rules.curves import forecast_curve

_STREAMS: Final = 10_000
_BINS_PER_E: Final = 1000  # quantiles come within 0.1%
_QUANTILES: Final = (0.01, 0.999)
_WEAK_FLOOR: Final = 0.3
_OPEN_AUCTIONS: Final = 100_000


class _History:
    def __init__(self) -> None:
        self.prices = self.items = 0
        self.lowest, self.highest = inf, 0.0
        self.peaks: deque[float] = deque()  # of runs of `stride` prices
        self.stride = 1
        self.bins: Counter[int] = Counter()
        self.weight = self.heaviest = 0.0
        self.values: dict[str, float] = {}  # of auctions that await their cost
        self.auctions = False

    def add(self, event: Any) -> None:
        if event.type == "price":
            self._add_price(min(event.bid or inf, event.ask or inf), max(event.bid, event.ask))
        elif event.type == "item":
            self._add_item(event.value, float(event.weight or 0))
        elif event.type == "auction":
            self.auctions = True
            if len(self.values) >= _OPEN_AUCTIONS:
                self.values.clear()
            self.values[str(event.id)] = event.value
        else:
            self._add_item(self.values.pop(str(event.id), 0.0), float(event.cost or 0))

    def quantile(self, share: float) -> float:
        rank = share * self.items
        for number in sorted(self.bins):
            rank -= self.bins[number]
            if rank < 0:
                break
        return exp((number + (share > 0.5)) / _BINS_PER_E)

    def recent_peak(self) -> float:
        return max(list(self.peaks)[-max(1, len(self.peaks) // 5) :])

    def _add_price(self, low: float, high: float) -> None:
        self.lowest, self.highest = min(self.lowest, low), max(self.highest, high)
        if self.prices % self.stride:
            self.peaks[-1] = max(self.peaks[-1], high)
        else:
            if len(self.peaks) == 100:
                self.peaks = deque(max(self.peaks.popleft(), self.peaks.popleft()) for _ in range(50))
                self.stride *= 2
            self.peaks.append(high)
        self.prices += 1

    def _add_item(self, value: float, weight: float) -> None:
        if value and weight:
            self.items += 1
            self.bins[floor(log(value / weight) * _BINS_PER_E)] += 1
            self.weight += weight
            self.heaviest = max(self.heaviest, weight)


def fit(events: Iterable[Event], kind: str | None, amount: str | None) -> tuple[str, list[str]]:
    """The file's text, and warnings."""
    histories: dict[str, _History] = {}
    for event in events:
        if event.stream not in histories:
            if len(histories) == _STREAMS:
                raise UsageError(f"the file has more than {_STREAMS:,} streams; is the stream column the right one?")
            histories[event.stream] = _History()
        histories[event.stream].add(event)
    blocks, warnings = [], []
    for stream, history in sorted(histories.items()):
        own_kind = kind or ("sell" if history.prices > history.items else "auction" if history.auctions else "knapsack")
        trades = own_kind in ("sell", "buy")
        if not (history.prices if trades else history.items):
            warnings.append(f"stream {quoted(stream)} has nothing to fit a {own_kind} budget to")
            continue
        table = {"kind": own_kind, "stream": stream} | (_trade_table if trades else _item_table)(history, amount)
        budget = parse_budget(printable(stream)[: limits.NAME_CHARS], table)
        guaranteed = 1 / budget.plain_ratio()
        if guaranteed < _WEAK_FLOOR:
            advice = "fit a shorter history, or use range_pct with a period" if trades else "consider pace = true"
            warnings.append(
                f"stream {quoted(stream)}: high is {budget.high / budget.low:,.0f} times low, too wide for the floor "
                f"({guaranteed:.3f}) to be of much use; {advice}"
            )
        blocks.append(_block(budget, table, history, guaranteed, amount is None))
    header = "# Bounds from history, which the future may leave. The floor is no forecast of returns.\n\n"
    return header + "\n".join(blocks) if blocks else "", warnings


def _rounded(number: float, rounding: str, digits: int = 5) -> Decimal:
    return Decimal(plain(Context(digits, rounding).create_decimal(repr(number))))


def _trade_table(history: _History, amount: str | None) -> dict[str, Any]:
    low, high = _rounded(history.lowest, ROUND_FLOOR), _rounded(history.highest, ROUND_CEILING)
    return {"amount": amount or "1000000", "low": low, "high": high}


def _item_table(history: _History, amount: str | None) -> dict[str, Any]:
    heaviest = _rounded(max(history.heaviest, 1e-6), ROUND_CEILING)
    return {
        "amount": amount or plain(_rounded(max(history.weight / 8, 2 * float(heaviest), 0.001), ROUND_CEILING, 2)),
        "low": _rounded(history.quantile(_QUANTILES[0]), ROUND_FLOOR),
        "high": _rounded(history.quantile(_QUANTILES[1]), ROUND_CEILING),
        "max_weight": plain(heaviest),
    }


def _toml(value: object) -> str:
    if isinstance(value, Decimal):
        return plain(value) + (".0" if value > 2**62 else "")
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False))


def _block(budget: Budget, table: dict[str, Any], history: _History, guaranteed: float, placeholder: bool) -> str:
    trades = budget.kind in ("sell", "buy")
    basis = f"The lowest and highest of {counted(history.prices, 'price')}"
    if not trades:
        basis = f"The 1% and 99.9% quantiles of value per weight in {counted(history.items, 'item')}"
    lines = [f"# {basis}. They buy a floor of {guaranteed:.3f}.", f"[budgets.{_toml(budget.name)}]"]
    for key, value in table.items():
        lines.append(f"{key} = {_toml(value)}" + ("  # set your own" if key == "amount" and placeholder else ""))
    worst = _rounded(budget.worst_ratio(), ROUND_CEILING, 3)
    if budget.kind == "sell" and budget.low < budget.high:
        peak = history.recent_peak()
        band = [
            _rounded(max(budget.low, peak * 0.97), ROUND_FLOOR),
            _rounded(min(budget.high, peak * 1.03), ROUND_CEILING),
        ]
        _, right = forecast_curve(budget.low, budget.high, False, (float(band[0]), float(band[1])), float(worst))
        lines.append(
            f"# Expecting a peak like the recent one: floor {1 / right:.3f} if right, {1 / worst:.3f} if wrong."
        )
        lines += [f"# forecast = [{_toml(band[0])}, {_toml(band[1])}]", f"# max_ratio = {worst}"]
    elif not trades and budget.heaviest < budget.steps:
        lines.append(f"# On steady traffic pacing usually earns more, for a floor of {1 / worst:.3f}.")
        lines += ['# period = "day"', "# pace = true", f"# max_ratio = {worst}"]
    return "\n".join(lines) + "\n"
