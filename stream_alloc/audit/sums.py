"""Checks on the published decisions alone. They share no code with the rules, and need no events."""

from dataclasses import dataclass, field
from decimal import Context, Decimal
from typing import Any, Final

from stream_alloc.audit.findings import Difference
from stream_alloc.core.errors import quoted

_EXACT: Final = Context(prec=120)
_SPENDS: Final = ("sell", "buy", "accept", "settle")
_COMMITS: Final = ("sell", "buy", "accept", "bid", "lease")
_WINDOWS: Final = 64  # a late win reaches no further back


@dataclass(slots=True)
class _Sum:
    seq: int
    whole: bool
    total: Decimal = Decimal(0)
    windows: dict[str | None, Decimal] = field(default_factory=dict)


class Sums:
    def __init__(self, trimmed: bool, redefined: set[str]) -> None:
        self._redefined = redefined  # a new period carries spend into a window, which no decision shows
        self._trimmed = trimmed
        self._sums: dict[str, _Sum] = {}

    def add(self, decision: dict[str, Any], amount_then: Decimal | None) -> None:
        try:
            if decision["budget"] is not None:
                self._add(decision, amount_then)
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise Difference(f"the decision for offset {decision['offset']} is malformed") from None

    def check_against(self, statuses: list[dict[str, Any]]) -> None:
        for status in statuses:
            where = f"budget {quoted(status['budget'])}"
            found = self._sums.pop(status["budget"], None)
            if found is None and self._trimmed:
                continue
            found = found or _Sum(0, True)
            if found.seq != status["seq"]:
                raise Difference(f"{where}: its state has seq {status['seq']}, its last decision {found.seq}")
            if found.whole and found.total != Decimal(status["spent_all_windows"]):
                raise Difference(
                    f"{where}: its state has spent {status['spent_all_windows']}, its decisions {found.total}"
                )
        for name in self._sums:
            raise Difference(f"budget {quoted(name)} has decisions and no state")

    def _add(self, decision: dict[str, Any], amount_then: Decimal | None) -> None:
        name, seq, action = decision["budget"], decision["seq"], decision["action"]
        if name not in self._sums:
            self._sums[name] = _Sum(seq - 1 if self._trimmed else 0, seq == 1)
        running = self._sums[name]
        if seq != running.seq + 1:
            raise Difference(f"budget {quoted(name)}: seq {seq} follows {running.seq}, at offset {decision['offset']}")
        running.seq = seq
        amount, spent = Decimal(decision["amount"]), Decimal(decision["spent"])
        reserves = action != "settle" and "reserved" in decision
        moved = amount if action in _SPENDS and not reserves else Decimal(0)
        running.total = _EXACT.add(running.total, moved)
        window, before = decision.get("window"), _EXACT.subtract(spent, moved)
        if running.windows.get(window, before) != before and name not in self._redefined:
            raise Difference(
                f"budget {quoted(name)}, seq {seq}: spent is {spent}, not {running.windows[window]} + {moved}"
            )
        running.windows[window] = spent
        if len(running.windows) > _WINDOWS:
            del running.windows[next(iter(running.windows))]
        committed = _EXACT.add(spent, Decimal(decision.get("reserved", 0)))
        if action in _COMMITS and amount and amount_then is not None and committed > amount_then:
            raise Difference(f"budget {quoted(name)}, seq {seq}: {action} commits {committed} of {amount_then}")
