"""The core's mends, each with the edit that takes it out again."""

import inspect
import textwrap
from typing import NamedTuple

import pytest

from stream_alloc.core.bidding.bids import Bids
from stream_alloc.core.bidding.hindsight import ItemHindsight
from stream_alloc.core.bidding.leases import Leases
from stream_alloc.core.budgets import changes
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.money import Step
from stream_alloc.core.partition import router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.clicks import Exposure, Surprise
from stream_alloc.core.trading import costs, orders, trust
from stream_alloc.core.trading.backoff import Backoff
from stream_alloc.core.trading.checks import Checks
from stream_alloc.core.trading.fills import Fills
from stream_alloc.core.trading.hindsight import TradeHindsight
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.shortfall import Shortfall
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
        changes, "_reach", "reach = life.REACH[window.phase]", "reach = life.WHOLLY", seed=4
    ),
    "a lower amount charges no overrun afterwards": Mend(
        Ledger,
        "fit_amount",
        "max(self.allowed_amount(), window.balance.used())",
        "self.allowed_amount()",
        seed=16,
    ),
    "a change after the end is too late": Mend(changes, "_reach", "reach == life.WHOLLY and ended", "False", seed=6),
    "a change after the deadline only lowers": Mend(changes, "change", ">= window.deadline()", ">= window.end", seed=4),
    "a change with no time is withdrawn": Mend(Window, "withdraw_change", "fallback is not None", "False", seed=9),
    "a late event withdraws it too": Mend(Calendar, "enter", "window.withdraw_change(self.budget)", "pass", seed=190),
    "a late event keeps to what was lowered": Mend(Account, "enter", "window.own_table is not None", "False", seed=190),
    "and takes no short cut past that": Mend(Calendar, "refresh", " and window.own_table is None", "", seed=1043),
    "total is no road into an ended window": Mend(
        Ledger, "_settle_in_the_past", "present.own_table is None", "True", seed=515
    ),
    "a tick does not vouch for itself": Mend(trust, "_follows", "price != previous and ", "", seed=7),
    "a paused window closes unsold": Mend(Calendar, "is_idle", "self.budget.paused or ", "", seed=36),
    "a window that opens in a pause is paused": Mend(Account, "open_window", "calendar.is_idle()", "False", seed=1872),
    "a deleted window closes unsold": Mend(Calendar, "is_idle", "self.deleted or ", "", seed=51),
    "a window that is cut to nothing closes unsold": Mend(
        Calendar, "is_idle", "self._begins()", "(self.budget.starts or self.window.start)", seed=1986
    ),
    "a start after the deadline brings no trade": Mend(
        Calendar, "is_left_out", "if terms.finish and", "if False and", seed=77
    ),
    "a wait for starts finishes no window": Mend(Calendar, "is_left_out", "window.start == NEVER", "False", seed=4355),
    "a new period starts with what was spent": Mend(Ledger, "fund", "self.history.since(window.start)[0]", "0", seed=0),
    "a new period starts with what is reserved": Mend(
        Ledger, "fund", "calendar.booked_at(hold) >= window.start", "False", seed=3
    ),
    "a new period sees its holds settled": Mend(
        Ledger, "_settle_in_the_past", "window.start <= ts)", "window.start <= ts < window.end)", seed=165
    ),
    "a period that can't be known is refused": Mend(
        changes, "_new_span", "not account.ledger.history.since(start)[1]", "False", seed=152
    ),
    "a new period of a finished window is finished": Mend(
        changes, "_start_again", "if had_finished and", "if False and", seed=98
    ),
    "what was carried is no overrun": Mend(
        Balance, "overrun", "max(self.amount, self.carried)", "self.amount", seed=14
    ),
    "a late event opens no period that has passed": Mend(
        Calendar, "window_to_open", "end > self.clock", "True", seed=59
    ),
    "a late event closes a window that has ended": Mend(
        Account, "pass_time", "self.calendar.clock >= window.end", "ts >= window.end", seed=67
    ),
    "an unset clock is a dead letter": Mend(router, "_check_time", "looks_unset(event.ts, arrived)", "False", seed=1),
    "now keeps the start that a budget has": Mend(
        Budget, "begun", "known and known.starts is not None", "False", seed=1
    ),
    "a window that opened after its end takes no change": Mend(
        changes, "_has_ended", "_time_in(account, now) >=", "account.window.dating.live and (now or 0) >=", seed=46
    ),
    "finish = false calls off an overdue trade": Mend(
        Checks, "has_finished", "self.is_due(tick) and", "self.calendar.window.phase == life.FINISHING and", seed=486
    ),
    "total caps the windows together": Mend(Ledger, "next_amount", "budget.total is None", "True", seed=4),
    # Prices
    "the very first price is doubted": Mend(Trust, "confirms", "if has_stood or", "if not self.trusted or", seed=4),
    "a seconded gap is followed": Mend(
        Trust, "confirms", "self.pending, percent", "0 if self.trusted else self.pending, percent", seed=16
    ),
    "a peg counts after a minute": Mend(Trust, "confirms", "if has_stood or", "if", seed=4),
    "a crossed quote is held": Mend(Checks, "is_crossed", "tick.crossed and", "False and", seed=7),
    "a superseded tick is stale": Mend(Checks, "is_stale", "tick.ts < self.trust.latest_ts", "False", seed=60),
    "a new window sees a standing quote afresh": Mend(Orders, "next_window", "self.liquidity.forget()", "pass", seed=7),
    "a late fill takes from the standing quote": Mend(
        Fills, "_take_unreserved", "liquidity.take(steps)", "pass", seed=9710
    ),
    "a refused price closes an ended window": Mend(Trader, "_close_late", "reason in _LIMITS or", "", seed=169),
    "so does a doubted one": Mend(Trader, "_close_late", "reason in _DOUBTS and", "False and", seed=7),
    # Limits
    "limit_price beats the deadline": Mend(Sizes, "is_beyond_limit", "self._limit_price > 0", "False", seed=8),
    "limit_price tightens an order": Mend(Sizes, "limit", "self.is_beyond_limit(limit)", "False", seed=218),
    "max_cost cuts an order": Mend(Orders, "afford", "most >= tick.wanted", "most", seed=52),
    "max_cost counts open orders": Mend(orders, "affordable", "isinstance(order, Order)", "False", seed=60),
    "max_cost counts fees": Mend(costs, "cost_of", "as_written(window.terms.fee)", "0", seed=71),
    "nothing trades on a closed day": Mend(Checks, "is_market_closed", "return ", "return False and ", seed=1),
    "a deadline moves to an open day": Mend(Budget, "deadline", "if moves", "if False", seed=21),
    "a period with no open day is left out": Mend(Budget, "opens_between", "return ", "return True or ", seed=14),
    "an unfilled order brings a wait": Mend(Orders, "must_wait", "return ", "return False and ", seed=76),
    "the wait doubles": Mend(Backoff, "note_unfilled", "self.waits += 1", "pass", seed=80),
    "a fill ends the wait": Mend(Backoff, "note_filled", "self.restart()", "pass", seed=385),
    "the deadline ends the wait": Mend(Trader, "_consider", "self.orders.backoff.restart()", "pass", seed=80),
    "a new window ends the wait": Mend(Orders, "next_window", "self.backoff.restart()", "pass", seed=76),
    # Results
    "a float's noise is no step": Mend(Step, "_divide", "if miss and", "if False and", seed=0),
    "a final report corrects the average": Mend(Fills, "book", "corrects = ", "corrects = False and ", seed=13),
    "OPT is never worse than ALG": Mend(TradeHindsight, "results", "self.better(opt, alg)", "opt", seed=14),
    "a late fill counts in OPT": Mend(
        TradeHindsight, "count_fill", "self.count(average, more, former)", "pass", seed=59
    ),
    "a fill is not endless under an amount that is withdrawn": Mend(
        Fills, "book", "fallback.amount if fallback else 0", "0", seed=260
    ),
    "a closed sale counts its open orders": Mend(
        TradeHindsight, "counted_at_bound", "min(left, self.balance.reserved)", "0", seed=3
    ),
    "no floor beyond limit_price": Mend(TradeHindsight, "guarantee", "if self.best and", "if False and", seed=1),
    "no floor once max_cost has cut": Mend(
        Orders, "afford", "self._calendar.window.hindsight.end_floor", "str", seed=52
    ),
    "no floor while closing is stuck": Mend(Shortfall, "status", "if present and", "if False and", seed=18),
    "no floor with no time left to finish": Mend(
        Calendar, "was_never_due", "self.window.hindsight.has_offers()", "False", seed=18
    ),
    "no floor after earlier reservations": Mend(
        Account, "open_window", "if window.balance.reserved", "if False", seed=3
    ),
    # Auctions
    "a bill replaces an assumed cost": Mend(
        Bids, "win", "if assumed:\n        self._ledger", "if False:\n        self._ledger", seed=6
    ),
    "an ended lease holds only its open bids": Mend(Leases, "_still_held", "event.still_held is None", "True", seed=84),
    "clicks are reserved with a margin": Mend(Exposure, "reserve", "_RESERVED_SIGMAS", "0", seed=6),
    "a run of clicks raises the reserve": Mend(Surprise, "scale", "return ", "return 1.0 or ", seed=6),
    "a miss counts by its click rate": Mend(ItemHindsight, "weigh_refusal", "bid.rate or 1.0", "1.0", seed=17),
    "a slot that is too dear is above_bid": Mend(Bids, "win", "and not is_within", "and cost > bid.steps", seed=74),
    "a better slot counts as refused": Mend(
        ItemHindsight, "weigh_win", "if value < bid.value and", "if False and", seed=19
    ),
    "OPT takes no offer under the target": Mend(ItemHindsight, "meets_target", "return ", "return True or ", seed=19),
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
