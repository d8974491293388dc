"""The core's mends, each with the edit that takes it out again."""

import inspect
import textwrap
from collections import defaultdict
from typing import NamedTuple

from stream_alloc.core.budgets import changes
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.partition import router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.trading import trust
from stream_alloc.core.trading.checks import Checks


class Mend(NamedTuple):
    owner: object
    function: str
    text: str
    without: str
    seed: int  # the first story that showed it


def take_out(mends, monkeypatch):
    by_function = defaultdict(list)
    for mend in mends:
        by_function[mend.owner, mend.function].append(mend)
    for (owner, name), edits in by_function.items():
        function, defined = getattr(owner, name), {}
        source = textwrap.dedent(inspect.getsource(function))
        for edit in edits:
            if edit.text not in source:
                raise LookupError(f"{name} no longer has {edit.text!r}")
            source = source.replace(edit.text, edit.without)
        exec(source, function.__globals__, defined)
        monkeypatch.setattr(owner, name, defined[name])


MENDS = {
    "a finished window keeps its amount": Mend(
        changes, "_reach", "reach = life.REACH[window.phase]", "reach = life.WHOLLY", seed=52
    ),
    "a lower amount charges no overrun afterwards": Mend(
        Ledger,
        "fit_amount",
        "max(self.allowed_amount(), window.balance.used())",
        "self.allowed_amount()",
        seed=67,
    ),
    "a change after the end is too late": Mend(changes, "_reach", "reach == life.WHOLLY and ended", "False", seed=0),
    "a change after the deadline only lowers": Mend(
        changes, "change", ">= window.deadline()", ">= window.end", seed=77
    ),
    "a change with no time is withdrawn": Mend(Window, "withdraw_change", "fallback is not None", "False", seed=1),
    "a late event withdraws it too": Mend(Calendar, "enter", "window.withdraw_change(self.budget)", "pass", seed=93),
    "total is no road into an ended window": Mend(
        Ledger, "_settle_in_the_past", "present.own_table is None", "True", seed=817
    ),
    "a tick does not vouch for itself": Mend(trust, "_follows", "price != previous and ", "", seed=79),
    "a paused window closes unsold": Mend(Calendar, "is_idle", "self.budget.paused or ", "", seed=16),
    "a window that opens in a pause is paused": Mend(Account, "open_window", "calendar.is_idle()", "False", seed=3269),
    "a deleted window closes unsold": Mend(Calendar, "is_idle", "self.deleted or ", "", seed=14),
    "a window that is cut to nothing closes unsold": Mend(
        Calendar, "is_idle", "self._begins()", "(self.budget.starts or self.window.start)", seed=371
    ),
    "a start after the deadline brings no trade": Mend(
        Calendar, "is_left_out", "if terms.finish and", "if False and", seed=104
    ),
    "a new period starts with what was spent": Mend(Ledger, "fund", "self.history.since(window.start)[0]", "0", seed=1),
    "a new period starts with what is reserved": Mend(
        Ledger, "fund", "calendar.booked_at(hold) >= window.start", "False", seed=3
    ),
    "a new period sees its holds settled": Mend(
        Ledger, "_settle_in_the_past", "window.start <= ts)", "window.start <= ts < window.end)", seed=715
    ),
    "a period that can't be known is refused": Mend(
        changes, "_new_span", "not account.ledger.history.since(start)[1]", "False", seed=86
    ),
    "a new period of a finished window is finished": Mend(
        changes, "_start_again", "if had_finished and", "if False and", seed=52
    ),
    "what was carried is no overrun": Mend(Balance, "overrun", "max(self.amount, self.carried)", "self.amount", seed=2),
    "a late event opens no period that has passed": Mend(
        Calendar, "window_to_open", "end > self.clock", "True", seed=14
    ),
    "a late event closes a window that has ended": Mend(
        Account, "pass_time", "self.calendar.clock >= window.end", "ts >= window.end", seed=1116
    ),
    "an unset clock is a dead letter": Mend(router, "_check_time", "looks_unset(event.ts, arrived)", "False", seed=1),
    "now keeps the start that a budget has": Mend(
        Budget, "begun", "known and known.starts is not None", "False", seed=4
    ),
    "a window that opened after its end takes no change": Mend(
        changes, "_has_ended", "_time_in(account, now) >=", "account.window.dating.live and (now or 0) >=", seed=127
    ),
    "finish = false calls off an overdue trade": Mend(
        Checks, "has_finished", "self.is_due(tick) and", "self.calendar.window.phase == life.FINISHING and", seed=522
    ),
    "total caps the windows together": Mend(Ledger, "next_amount", "budget.total is None", "True", seed=0),
}
