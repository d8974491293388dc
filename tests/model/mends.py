"""The core's mends, each with the edit that takes it out again."""

import inspect
import textwrap
from typing import NamedTuple

import pytest

from stream_alloc.core.budgets import changes
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.money import Step
from stream_alloc.core.partition import router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.trading import costs, trust
from stream_alloc.core.trading.checks import Checks
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.sizes import Sizes
from stream_alloc.core.trading.trader import Trader
from stream_alloc.core.trading.trust import Trust
from tests.model.comparison import Comparison


class Mend(NamedTuple):
    owner: object
    function: str
    text: str
    without: str
    seed: int  # the first story that showed it


def take_out(mend, monkeypatch):
    function, defined = getattr(mend.owner, mend.function), {}
    source = textwrap.dedent(inspect.getsource(function))
    if mend.text not in source:
        raise LookupError(f"{mend.function} no longer has {mend.text!r}")
    exec(source.replace(mend.text, mend.without), function.__globals__, defined)
    monkeypatch.setattr(mend.owner, mend.function, defined[mend.function])


MENDS = {
    "a finished window keeps its amount": Mend(
        changes, "_reach", "reach = life.REACH[window.phase]", "reach = life.WHOLLY", seed=1
    ),
    "a lower amount charges no overrun afterwards": Mend(
        Ledger,
        "fit_amount",
        "max(self.allowed_amount(), window.balance.used())",
        "self.allowed_amount()",
        seed=16,
    ),
    "a change after the end is too late": Mend(changes, "_reach", "reach == life.WHOLLY and ended", "False", seed=2),
    "a change after the deadline only lowers": Mend(
        changes, "change", ">= window.deadline()", ">= window.end", seed=13
    ),
    "a change with no time is withdrawn": Mend(Window, "withdraw_change", "fallback is not None", "False", seed=2),
    "a late event withdraws it too": Mend(Calendar, "enter", "window.withdraw_change(self.budget)", "pass", seed=41),
    "total is no road into an ended window": Mend(
        Ledger, "_settle_in_the_past", "present.own_table is None", "True", seed=377
    ),
    "a tick does not vouch for itself": Mend(trust, "_follows", "price != previous and ", "", seed=79),
    "a paused window closes unsold": Mend(Calendar, "is_idle", "self.budget.paused or ", "", seed=14),
    "a deleted window closes unsold": Mend(Calendar, "is_idle", "self.deleted or ", "", seed=49),
    "a start after the deadline brings no trade": Mend(
        Calendar, "is_left_out", "if terms.finish and", "if False and", seed=77
    ),
    "a new period starts with what was spent": Mend(Ledger, "fund", "self.history.since(window.start)[0]", "0", seed=2),
    "a new period starts with what is reserved": Mend(
        Ledger, "fund", "calendar.booked_at(hold) >= window.start", "False", seed=2
    ),
    "a period that can't be known is refused": Mend(
        changes, "_new_span", "not account.ledger.history.since(start)[1]", "False", seed=287
    ),
    "a new period of a finished window is finished": Mend(
        changes, "_start_again", "if had_finished and", "if False and", seed=13
    ),
    "what was carried is no overrun": Mend(Balance, "overrun", "max(self.amount, self.carried)", "self.amount", seed=7),
    "a late event opens no period that has passed": Mend(
        Calendar, "window_to_open", "end > self.clock", "True", seed=104
    ),
    "an unset clock is a dead letter": Mend(router, "_check_time", "looks_unset(event.ts, arrived)", "False", seed=1),
    "now keeps the start that a budget has": Mend(
        Budget, "begun", "known and known.starts is not None", "False", seed=0
    ),
    "a window that opened after its end takes no change": Mend(
        changes, "_has_ended", "_time_in(account, now) >=", "account.window.dating.live and (now or 0) >=", seed=35
    ),
    "total caps the windows together": Mend(Ledger, "next_amount", "budget.total is None", "True", seed=0),
    # Prices
    "the very first price is doubted": Mend(Trust, "confirms", "if has_stood or", "if not self.trusted or", seed=4),
    "a seconded gap is followed": Mend(
        Trust, "confirms", "self.pending, percent", "0 if self.trusted else self.pending, percent", seed=8
    ),
    "a peg counts after a minute": Mend(Trust, "confirms", "if has_stood or", "if", seed=54),
    "a crossed quote is held": Mend(Checks, "is_crossed", "tick.crossed and", "False and", seed=8),
    "a superseded tick is stale": Mend(Checks, "is_stale", "tick.ts < self.trust.latest_ts", "False", seed=49),
    "a new window sees a standing quote afresh": Mend(Orders, "next_window", "self.liquidity.forget()", "pass", seed=2),
    "a refused price closes an ended window": Mend(Trader, "_close_late", "reason in _LIMITS or", "", seed=169),
    "so does a doubted one": Mend(Trader, "_close_late", "reason in _DOUBTS and", "False and", seed=73),
    # Limits
    "limit_price beats the deadline": Mend(Sizes, "is_beyond_limit", "self._limit_price > 0", "False", seed=8),
    "limit_price tightens an order": Mend(Sizes, "limit", "self.is_beyond_limit(limit)", "False", seed=123),
    "max_cost cuts an order": Mend(Orders, "afford", "most >= tick.wanted", "most", seed=16),
    "max_cost counts fees": Mend(costs, "cost_of", "as_written(window.terms.fee)", "0", seed=235),
    "nothing trades on a closed day": Mend(Checks, "is_market_closed", "return ", "return False and ", seed=4),
    "a period with no open day is left out": Mend(Budget, "opens_between", "return ", "return True or ", seed=8),
    "an unfilled order brings a wait": Mend(Orders, "must_wait", "return ", "return False and ", seed=245),
    # Results
    "a float's noise is no step": Mend(Step, "_divide", "if miss and", "if False and", seed=0),
}


def first_to_show(mend, seeds):
    """The first story on which the model disagrees with a core that lacks the mend."""
    with pytest.MonkeyPatch.context() as patch:
        take_out(mend, patch)
        for seed in seeds:
            try:
                Comparison(seed, with_principles=False).run()
            except AssertionError:
                return seed
    return None
