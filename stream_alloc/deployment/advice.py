"""What an operator should know before a definition takes effect."""

from decimal import Decimal
from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.calendar import window_around
from stream_alloc.core.budgets.posting import TRADE
from stream_alloc.core.money import plain
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.records.values import instant
from stream_alloc.core.rules.timetable import timetable
from stream_alloc.core.times import DAY_MS, HOUR_MS, format_rfc3339, is_closed, period_around

_SOME_DAY: Final = 1_768_000_000_000  # in January, far from any change of the clocks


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
    if budget.kind == "buy" and not (budget.max_cost or budget.limit_price or budget.counts_money):
        found.append(
            "amount counts what is bought, not the money paid, and nothing caps the cost; set max_cost or amount_in"
        )
    if budget.schedule == "learnt" and not budget.period:
        found.append("a schedule learns from earlier windows, so with no period its slices are even")
    if budget.finish:
        found += _obstacles_to_finishing(budget)
    if budget.forecast and budget.worst_ratio() >= budget.high / budget.low:
        blind = budget.high / budget.low
        found.append(f"selling at any price has a better floor than a wrong forecast; set max_ratio under {blind:.4g}")
    return found


def _obstacles_to_finishing(budget: Budget) -> list[str]:
    found, has_one_try = (
        _rate_falls_short(budget),
        budget.period and not (budget.finish_before or budget.schedule or budget.hours),
    )
    if not (budget.finish_late or budget.finish_before or budget.schedule or budget.hours):
        found.append("with finish_late = false and no finish_before, it never makes a closing trade")
    if budget.schedule and budget.confirm and not budget.finish_before:
        found.append("what the last slot's order leaves stays untraded; finish_before keeps further slots for it")
    if has_one_try and (budget.participation or budget.max_amount):
        found.append("closing gets one order, and what that leaves stays unsold; set finish_before to give it time")
    if has_one_try and budget.max_jump_pct:
        found.append("if the first price after a window is unconfirmed, its rest stays unsold; set finish_before")
    if budget.out_of_range == "skip":
        found.append("under skip, a market that leaves the bounds can't be finished in; max_jump_pct would follow it")
    if budget.finish_before and not budget.closed_days and _may_close_on_a_weekend(budget):
        found.append('its deadline can fall on a weekend; if the market is shut then, set closed_days = ["sat", "sun"]')
    if budget.high:
        limit, buys = budget.limit_price, budget.kind == "buy"
        if limit and (limit < budget.low if buys else limit > budget.high):
            found.append("no price within the bounds reaches limit_price, so it may never trade")
        if budget.max_cost and budget.max_cost < float(budget.amount) * budget.low * (1 + budget.fee):
            found.append("max_cost is less than the amount costs even at low, so it can't finish")
    return found


def _rate_falls_short(budget: Budget) -> list[str]:
    """A schedule's usual windows are checked with its definition, which leaves the first and those with holidays."""
    if not (budget.has_slots and budget.max_amount and (budget.period or budget.ends is not None)):
        return []
    dates = [instant(day, budget.timezone) for day in budget.closed_days if not day.isalpha()]
    moments = (
        [_SOME_DAY + day * DAY_MS + hour * HOUR_MS for day in range(3) for hour in range(24)]
        if budget.starts is None
        else [budget.starts]
    )
    starts, ends = budget.starts or ALWAYS, budget.ends or NEVER
    spans = {window_around(budget, each) for each in (*moments, *dates) if starts <= each < ends or not budget.period}
    for start, end in sorted(spans):
        start, deadline = max(start, starts), budget.deadline(end)
        if not budget.opens_between(start, end) or (budget.schedule and (start == ALWAYS or deadline <= start)):
            continue
        if budget.schedule:
            slots, when = (
                budget.timetable(start, end).slots,
                f"in the window from {format_rfc3339(start, budget.timezone)}",
            )
        else:
            slots = timetable(deadline, end - 1, end, budget.every or 1, budget.sessions, (), 0).slots or 1
            when = "from the deadline on"
        if (most := budget.most_in(slots)) < budget.steps:
            carried = f"{Decimal(plain(most * budget.step)):,}"
            return [f"every and max_amount carry only {carried} {when}, so it may not finish; raise the rate"]
    return []


def _may_close_on_a_weekend(budget: Budget) -> bool:
    if budget.period in ("month", "year"):
        return True
    end = period_around(_SOME_DAY, "week", budget.timezone)[1] if budget.period == "week" else budget.ends
    return end is not None and is_closed(budget.deadline(end), ("sat", "sun"), budget.timezone)


def in_money(budget: Budget) -> list[str]:
    """What a trade's amount comes to, since it counts what is traded and not what that is worth."""
    if not budget.trades:
        return []
    each = f"each {budget.period} " if budget.period else ""
    size = f"{Decimal(plain(budget.amount)):,}"
    if budget.counts_money:
        return [
            f"{each}it may {'pay' if budget.kind == 'buy' else 'raise'} {size} before fees, in the price's currency"
        ]
    units = f"{each}it may {budget.kind} {size} units"
    amount = float(budget.amount) * (1 + budget.fee if budget.kind == "buy" else 1 - budget.fee)
    least, most = (_money(amount * bound) for bound in budget.bounds_around(1.0))
    at_limit = amount * (budget.limit_price or 0)
    if budget.kind == "sell":
        at_worst = [f"at limit_price they fetch {_money(at_limit)}"] if at_limit else []
        if budget.high:
            return [f"{units}, which fetch {least} to {most} within the bounds", *at_worst]
        return [
            f"{units}, with bounds {budget.range_pct:g}% either side of the first price" if budget.range_pct else units,
            *at_worst,
        ]
    if caps := [cap for cap in (float(budget.max_cost or 0), at_limit) if cap]:
        return [f"{units}, and pay at most {_money(min(caps))} for them, in the price's currency"]
    if budget.schedule:
        return [f"{units}, at whatever price each slot has"]
    worst = f"at up to {budget.range_pct:g}% above the first price" if budget.range_pct else f"which can cost {most}"
    return [f"{units}, {worst}, and more at the deadline"]


def _money(amount: float) -> str:
    return f"{amount:,.2f}" if abs(amount) >= 1 else f"{amount:.4g}"


def _at_the_next_offer(account: Account[Any], now: int) -> str:
    budget, text = account.budget, account.window.balance.step.text
    offer = "at the next price" if budget.trades else "on the next offer"
    if budget.paused:
        return f"it is paused, and trades nothing {offer}"
    account.context.arrived = now
    account.pass_time(now)
    closing = account.window.balance.free() if now >= account.window.end and account.window.phase != life.CLOSED else 0
    if closing:
        account.ledger.spend(TRADE, None, now, closing, 0.0)
        account.close_window()
    outside, window = account.enter(now), account.window
    most = 0 if outside or window.phase == life.FINISHED else window.balance.free()
    at_once = most and window.terms.finish and now >= window.deadline()
    if not budget.trades:
        most = min(most, budget.max_hold_steps)
    elif budget.max_amount:
        closing, most = (min(steps, window.balance.step.round_down(budget.max_amount)) for steps in (closing, most))
    line = f"it may trade up to {text(closing + most)} {offer}"
    if closing:
        line += f", of which {text(closing)} closes the ended window"
    within = "within its limits " if budget.limit_price or budget.max_cost else ""
    return line + (f"; the deadline has passed, so any price {within}will do" if at_once else "")
