"""Checks on the published decisions and notices alone. They share no code with the rules, and need no events."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Context, Decimal, localcontext
from typing import Any, Final, NamedTuple

from stream_alloc.audit.findings import Difference
from stream_alloc.core.errors import quoted

Output = dict[str, Any]
HoldKey = tuple[str, str]  # its kind, and its id or order number

_EXACT: Final = Context(prec=120)
_ZERO: Final = Decimal(0)
_WINDOWS: Final = 64  # with nothing reserved; a late win reaches no further back
_HOLDS: Final = {"sell": "order", "buy": "order", "bid": "bid", "lease": "lease"}
_COMMITS: Final = (*_HOLDS, "accept")


class _Report(NamedTuple):
    kind: str
    closes: bool
    within: bool  # it may spend no more than its hold has left


# By reason. Any other report is about no open hold.
_REPORTS: Final = {
    "won": _Report("bid", closes=True, within=True),
    "lost": _Report("bid", closes=True, within=True),
    "above_bid": _Report("bid", closes=True, within=False),
    "part_filled": _Report("order", closes=False, within=True),
    "filled": _Report("order", closes=True, within=True),
    "released": _Report("order", closes=True, within=True),
    "above_order": _Report("order", closes=True, within=False),
    "used": _Report("lease", closes=False, within=True),
    "settled": _Report("lease", closes=True, within=True),
    "above_lease": _Report("lease", closes=True, within=False),
}


class Caps(NamedTuple):
    amount: Decimal
    total: Decimal | None


@dataclass(slots=True)
class WindowSum:
    spent: Decimal | None = None
    reserved: Decimal = _ZERO
    maybe_carried: Decimal = _ZERO  # since its last decision, from windows of an earlier calendar
    maybe_refunded: Decimal = _ZERO


@dataclass(slots=True)
class BudgetSum:
    seq: int = 0
    total: Decimal | None = _ZERO  # None if the first decisions are gone
    windows: dict[str | None, WindowSum] = field(default_factory=dict)
    holds: dict[HoldKey, tuple[str | None, Decimal]] = field(default_factory=dict)  # its window, and what is left
    reserved: Decimal = _ZERO
    complete: bool = True  # every open hold is known
    overlaps: bool = False  # after a change of calendar, two windows may share spend, and even a label
    per_click: bool = False  # its bids share a reserve, expire with no notice, and their clicks may pass it

    def forget_holds(self) -> None:
        self.holds.clear()
        self.reserved, self.complete = _ZERO, False
        for window in self.windows.values():
            window.reserved = _ZERO

    def change_calendar(self) -> None:
        self.forget_holds()
        self.windows.clear()
        self.overlaps = True

    def hold(self, key: HoldKey, label: str | None, amount: Decimal) -> None:
        window = self.windows.setdefault(label, WindowSum())
        self.holds[key] = (label, amount)
        window.reserved, self.reserved = _EXACT.add(window.reserved, amount), _EXACT.add(self.reserved, amount)

    def release(self, key: HoldKey) -> None:
        if key in self.holds:
            label, left = self.holds.pop(key)
            window = self.windows[label]
            window.reserved = _EXACT.subtract(window.reserved, left)
            self.reserved = _EXACT.subtract(self.reserved, left)


class Sums:
    def __init__(self, opening: dict[str, BudgetSum] | None, changed: set[str]) -> None:
        """`opening` is what budgets had before the first decision to come, or None if that is not known."""
        self._changed = changed  # budgets that have had more than one definition
        self._trimmed = opening is None
        self._sums = opening or {}
        self._last_bid: int | None = None

    def change_calendar(self, name: str) -> None:
        if name in self._sums:
            self._sums[name].change_calendar()

    def expire_bids(self, notices: Iterable[Output]) -> None:
        for notice in notices:
            if notice.get("type") == "bid_expired" and (running := self._sums.get(str(notice.get("budget")))):
                running.release(("bid", str(notice.get("id"))))

    def lose_track(self, name: str) -> None:
        """Bids may have expired, and a changed budget have got a new calendar, with no notice left to say so."""
        self._last_bid = None
        if name in self._changed:
            self.change_calendar(name)
        elif name in self._sums:
            self._sums[name].forget_holds()

    def add(self, decision: Output, caps: Caps | None) -> None:
        try:
            if decision["budget"] is not None:
                with localcontext(_EXACT):
                    self._add(decision, caps)
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise Difference(f"the decision for offset {decision['offset']} is malformed") from None

    def check_against(self, statuses: list[dict[str, Any]], purged: list[dict[str, Any]]) -> None:
        if not purged:
            self._check_pools(statuses)
        for status in statuses + [each for each in purged if each["budget"] in self._sums]:
            where = f"budget {quoted(status['budget'])}"
            found = self._sums.pop(status["budget"], None)
            if status.get("kind") == "pool" or (found is None and self._trimmed):
                continue
            found = found or BudgetSum()
            if found.seq != status["seq"]:
                raise Difference(f"{where}: its state has seq {status['seq']}, its last decision {found.seq}")
            if found.total not in (None, Decimal(status["spent_all_windows"])):
                raise Difference(
                    f"{where}: its state has spent {status['spent_all_windows']}, its decisions {found.total}"
                )
        for name in self._sums:
            raise Difference(f"budget {quoted(name)} has decisions and no state")

    def _check_pools(self, statuses: list[dict[str, Any]]) -> None:
        """A pool decides nothing. It has spent what its campaigns have, unless one may have come or gone."""
        unsure = {each["stream"] for each in statuses if each["budget"] in self._changed and each["kind"] != "pool"}
        spent = {each["budget"]: _ZERO for each in statuses if each["kind"] == "pool" and each["stream"] not in unsure}
        for status in statuses:
            if (pool := status.get("parent")) in spent:
                spent[pool] = _EXACT.add(spent[pool], Decimal(status["spent_all_windows"]))
        for status in statuses:
            if (theirs := spent.get(status["budget"])) not in (None, Decimal(status["spent_all_windows"])):
                where = f"pool {quoted(status['budget'])}"
                raise Difference(f"{where}: its state has spent {status['spent_all_windows']}, its campaigns {theirs}")

    def _add(self, decision: Output, caps: Caps | None) -> None:
        name, seq, action = decision["budget"], decision["seq"], decision["action"]
        running = self._sums.get(name)
        if running is None:
            midway = self._trimmed and seq != 1
            overlaps = name in self._changed
            running = BudgetSum(seq - 1, None, complete=False, overlaps=overlaps) if midway else BudgetSum()
            self._sums[name] = running
        if seq != running.seq + 1:
            raise Difference(f"budget {quoted(name)}: seq {seq} follows {running.seq}, at offset {decision['offset']}")
        running.seq = seq
        if action == "bid":
            if self._last_bid == decision["offset"]:
                raise Difference(f"the auction at offset {decision['offset']} has a second bid, by {quoted(name)}")
            self._last_bid = decision["offset"]
        fault = _book(running, decision) or _over_caps(running, decision, caps)
        if fault:
            raise Difference(f"budget {quoted(name)}, seq {seq}: {fault}")


def _book(running: BudgetSum, decision: Output) -> str | None:
    """Returns what is wrong with the decision, if anything."""
    action, label, amount = decision["action"], decision.get("window"), Decimal(decision["amount"])
    if amount < 0:
        return f"its amount is {amount}"
    reserves = action in _HOLDS and "reserved" in decision
    moved = amount if action == "settle" or (action in _COMMITS and not reserves) else _ZERO
    moved -= Decimal(decision.get("refund", 0))
    if running.total is not None:
        running.total += moved
    if "booked_to" in decision:  # a window that is forgotten
        moved = _ZERO
    if "click_rate" in decision or "click_rate" in decision.get("bidding", ()):
        running.per_click = True
    if reserves and "click_rate" not in decision:
        key = (_HOLDS[action], str(decision["seq" if _HOLDS[action] == "order" else "id"]))
        if key in running.holds:
            return f"{key[0]} {quoted(key[1])} is open already"
        running.hold(key, label, amount)
    elif action == "settle":
        report = _REPORTS.get(decision["reason"])
        key = (report.kind, str(decision["order" if report.kind == "order" else "id"])) if report else ("", "")
        if report and key in running.holds:
            if fault := _settle(running, key, report, decision):
                return fault
        elif running.overlaps:
            # It may be for a window of an earlier calendar, which its label does not tell from the present one's.
            for window in running.windows.values():
                window.maybe_carried += max(moved, _ZERO)
                window.maybe_refunded += max(-moved, _ZERO)
            return None
        elif report and amount and report.within and running.complete and not running.per_click:
            return f"it settles {key[0]} {quoted(key[1])}, which is not open"
    return _follow_window(running, decision, moved)


def _settle(running: BudgetSum, key: HoldKey, report: _Report, decision: Output) -> str | None:
    (own, left), label, amount = running.holds[key], decision.get("window"), Decimal(decision["amount"])
    # Clicks may pass a lease, and a quantity that is sold above its limit raises more than was reserved.
    may_pass = (running.per_click and key[0] == "lease") or "quantity" in decision
    if report.within and amount > left and not may_pass:
        return f"it spends {amount} of {key[0]} {quoted(key[1])}, which has {left} left"
    if label != own and not running.overlaps:
        return f"{key[0]} {quoted(key[1])} of window {own} is settled in window {quoted(label)}"
    running.release(key)
    if not report.closes:
        rest = max(_ZERO, left - amount + Decimal(decision.get("refund", 0)))
        running.hold(key, own, min(rest, Decimal(decision.get("still_held", rest))))
    return None


def _follow_window(running: BudgetSum, decision: Output, moved: Decimal) -> str | None:
    label, spent, windows = decision.get("window"), Decimal(decision["spent"]), running.windows
    window = windows.setdefault(label, WindowSum())
    if window.spent is not None and not -window.maybe_refunded <= spent - moved - window.spent <= window.maybe_carried:
        return f"spent is {spent}, not {window.spent} + {moved}"
    if running.total is not None and spent > running.total:
        return f"spent is {spent} in one window, and {running.total} in all"
    window.spent, window.maybe_carried, window.maybe_refunded = spent, _ZERO, _ZERO
    if "reserved" in decision:
        reserved = Decimal(decision["reserved"])
        if reserved < window.reserved or (running.complete and not running.per_click and reserved != window.reserved):
            return f"reserved is {reserved}, where its open bids, orders and leases hold {window.reserved}"
    if len(windows) > _WINDOWS + len(running.holds):
        held = {own for own, _ in running.holds.values()}
        del windows[next(each for each in windows if each not in held)]
    return None


def _over_caps(running: BudgetSum, decision: Output, caps: Caps | None) -> str | None:
    action = decision["action"]
    if caps is None or action not in _COMMITS or not Decimal(decision["amount"]):
        return None
    # A bid that is paid per click must fit whole, though the reserve that it shares may then grow past the amount.
    held = decision["amount"] if "click_rate" in decision else decision.get("reserved", 0)
    committed = Decimal(decision["spent"]) + Decimal(held)
    if committed > caps.amount:
        return f"{action} commits {committed} of {caps.amount}"
    if caps.total is not None and running.total is not None and running.total + running.reserved > caps.total:
        return f"{action} commits {running.total + running.reserved} of a total of {caps.total}"
    return None
