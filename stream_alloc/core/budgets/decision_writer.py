"""What one budget says: its decisions, numbered without a gap, and its notices."""

from typing import Any, TypeVar

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.budgets.posting import ADJUSTMENT, BILL
from stream_alloc.core.budgets.settlement import Settlement
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.records import notices
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision, OfferDecision, SettleDecision
from stream_alloc.core.records.events import Event

D = TypeVar("D", bound=Decision)


class DecisionWriter:
    def __init__(self, calendar: Calendar[Any], context: Context) -> None:
        self._calendar, self._context, budget = calendar, context, calendar.budget
        self._name, self._kind, self._stream = budget.name, budget.kind, budget.stream
        self.seq = 0
        self.last_reason = ""  # kept only under emit = "changes"
        self.configure(budget)

    def configure(self, budget: Budget) -> None:
        self.emits_all, self._emits_changes = budget.emit == "all", budget.emit == "changes"
        if not self._emits_changes:
            self.last_reason = ""
        self._labels = budget.period is not None

    def tells(self, reason: str) -> bool:
        """Whether to publish a decision that does nothing. An audit can't work out what was stale."""
        return self.emits_all or reason == "stale" or (self._emits_changes and reason != self.last_reason)

    def decide(
        self, form: type[D], event: Event, action: str, reason: str, steps: int, threshold: float, window: Window[Any]
    ) -> D:
        self.seq += 1
        if self._emits_changes:
            self.last_reason = reason
        balance = window.balance
        decision = form(  # by position, so that no keywords have to be matched
            self._name,
            self._stream,
            self.seq,
            event.id,
            event.ts,
            self._context.offset,
            action,
            reason,
            balance.text(steps),
            threshold or None,
            balance.spent_text,
            balance.remaining_text,
        )
        if self._labels:
            decision.window = window.label
        self._context.decisions.append(decision)
        return decision

    def settle(self, event: Event, reason: str, steps: int, threshold: float, window: Window[Any]) -> SettleDecision:
        decision, balance = (
            self.decide(SettleDecision, event, "settle", reason, steps, threshold, window),
            window.balance,
        )
        decision.reserved, decision.overrun = balance.step.text(balance.reserved), balance.step.text(balance.overrun())
        return decision

    def settled(self, event: Event, settlement: Settlement, threshold: float) -> SettleDecision | None:
        """Tell of a report, once it is posted. Returns the decision, if one is published."""
        report, window, steps = settlement.report, settlement.window, settlement.posting.steps
        is_last = settlement.closes and not window.balance.reserved
        is_booked = not settlement.is_repeat and settlement.posting.serial == window.serial
        if is_booked and (steps or report.amends or is_last):
            self.amend(window)
        is_news = not settlement.is_repeat and (report.is_running or steps or settlement.closes)
        if not (is_news or self.emits_all or report.cause == ADJUSTMENT):
            return None
        decision = self.settle(event, settlement.reason, max(0, steps), threshold, window)
        if settlement.posting.cause == BILL or report.cause == ADJUSTMENT:
            decision.refund = window.balance.step.text(max(0, -steps))
        if settlement.posting.serial != window.serial:
            decision.booked_to = self._calendar.label_at(settlement.posting.ts)
        return decision

    def amend(self, window: Window[Any]) -> None:
        if window.phase == life.CLOSED:
            self.report("window_amended", window)

    def report(self, type: str, window: Window[Any]) -> None:
        result = self.identity() | window.summary()
        self._context.notices.append(notices.window_result(type, self._context.offset, result=result, note=window.note))

    def report_silence(self, type: str, hold: Hold, identity: str | int, window: Window[Any]) -> None:
        amount, offset = window.balance.step.text(hold.reserved()), self._context.offset
        notice = notices.silence(type, offset, budget=self._name, id=identity, amount=amount, window=window.label)
        self._context.notices.append(notice)

    def report_went_down(self, order: int, booked: int, reported: int) -> None:
        text, offset = self._calendar.window.balance.step.text, self._context.offset
        notice = notices.report_went_down(offset, self._name, order, booked=text(booked), reported=text(reported))
        self._context.notices.append(notice)

    def identity(self) -> dict[str, Any]:
        return {"budget": self._name, "kind": self._kind, "stream": self._stream}


def explain(decision: OfferDecision, set_by: str, limited_by: str) -> None:
    """What set its threshold or size, where the plain curve did not, and what cut its amount."""
    if set_by:
        decision.set_by = set_by
    if limited_by:
        decision.limited_by = limited_by
