"""What an operator should know before a definition takes effect."""

from typing import Any

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import NEVER


def reach(account: Account[Any], now: int) -> list[str]:
    """Which window a change has reached, and what may be traded next. Uses the account up."""
    budget, window = account.budget, account.window
    if window.start == NEVER:
        lines = ["it reaches the first window, which opens with the first offer"]
    else:
        summary = window.summary()
        which = f"the window from {summary['starts'] or 'the start'} to {summary['ends'] or 'no end'}"
        following = "the next window" if budget.period and window.end < (budget.ends or NEVER) else "no window"
        if window.terms != budget or life.REACH[window.phase] != life.WHOLLY:
            state = "ended" if now >= window.end or window.phase == life.CLOSED else "passed its deadline"
            lines = [f"{which} has {state}, so it reaches {following}"]
            if life.REACH[window.phase] == life.DOWNWARDS:
                lines[0] += (
                    f"; this one still has {window.balance.remaining_text} to finish, which a change can only lower"
                )
        elif now >= window.end:
            lines = [f"it reaches {which} only if an offer from that time still comes, and otherwise {following}"]
        else:
            lines = [f"it reaches {which}, with {summary['spent']} spent and {summary['remaining']} remaining"]
    return [*lines, _at_the_next_offer(account, now)]


def warnings(budget: Budget) -> list[str]:
    found = []
    if budget.trades and budget.period and budget.starts is None and not budget.starts_now:
        found.append(
            'a price from an earlier period, or after a deadline, can trade a whole amount; set starts = "now"'
        )
    if budget.kind == "buy" and not budget.period and budget.ends is None:
        found.append("with no ends or period this may never buy, while its ratio counts the rest as bought at high")
    if budget.finish and budget.period and not budget.finish_before and (budget.participation or budget.max_amount):
        found.append("closing gets one order, and what that leaves stays unsold; set finish_before to give it time")
    if budget.forecast and budget.worst_ratio() >= budget.high / budget.low:
        blind = budget.high / budget.low
        found.append(f"selling at any price has a better floor than a wrong forecast; set max_ratio under {blind:.4g}")
    return found


def _at_the_next_offer(account: Account[Any], now: int) -> str:
    budget, text = account.budget, account.window.balance.step.text
    offer = "at the next price" if budget.trades else "on the next offer"
    if budget.paused:
        return f"it is paused, and trades nothing {offer}"
    account.context.arrived = now
    account.pass_time(now)
    closing = account.window.balance.free() if now >= account.window.end and account.window.phase != life.CLOSED else 0
    if closing:
        account.ledger.spend(closing, now)
        account.close_window()
    outside, window = account.enter(now), account.window
    most = 0 if outside or window.phase == life.FINISHED else window.balance.free()
    at_once = most and window.terms.finish and now >= window.deadline()
    if not budget.trades:
        most = min(most, budget.lump)
    elif budget.max_amount:
        closing, most = (min(steps, window.balance.step.round_down(budget.max_amount)) for steps in (closing, most))
    line = f"it may trade up to {text(closing + most)} {offer}"
    if closing:
        line += f", of which {text(closing)} closes the ended window"
    return line + ("; the deadline has passed, so any price will do" if at_once else "")
