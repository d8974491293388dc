"""One budget's value for each metric of the catalogue. None leaves a series out."""

from typing import Any

from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.records.stored import NEVER


def series_of(account: Account[Any], status: dict[str, Any]) -> dict[str, float | None]:
    budget, window = account.budget, account.window
    pacing = account.thresholds.pacing if isinstance(account, ItemAccount) else None
    # A window that has closed unsold still shows its deadline, until the next one opens.
    due = (
        budget.finish
        and window.end != NEVER
        and min(window.balance.free(), window.balance.left()) > 0
        and window.phase != life.FINISHED
    )
    skipping = account.offer_stats.skipping_since
    return {
        "spent": float(status["spent"]),
        "spent_all_windows": float(status["spent_all_windows"]),
        "utilization_ratio": status["utilization"],
        "alg_opt_ratio": status["ratio"],
        "alg_opt_ratio_estimate": status["ratio_estimate"],
        "alg_opt_floor_ratio": status["ratio_floor"],
        "threshold": status["threshold"],
        "alg_value": status["alg"],
        "opt_value": status["opt"],
        "latest_offer": account.offer_stats.latest or None,
        "reserved_ratio": window.balance.reserved / (window.balance.amount or 1) if account.ledger.holds else None,
        "planned_utilization_ratio": status.get("planned_utilization"),
        "expected_utilization_ratio": status.get("expected_utilization"),
        "overrun": float(status["overrun_all_windows"]),
        "deadline_timestamp_seconds": window.end / 1000 if due else None,
        "window_end_timestamp_seconds": None if window.end == NEVER else window.end / 1000,
        "active": status["state"] == "active",
        "skipping_seconds": 0.0 if skipping is None else max(0, account.calendar.clock - skipping) / 1000,
        "open_orders": status.get("open_orders"),
        "overdue_orders": len(status["overdue_orders"]) if budget.trades else None,
        "return_on_spend": status.get("return_on_spend"),
        "target": status.get("target"),
        "win_ratio": status.get("win_rate"),
        "average_cost": status.get("average_cost"),
        "open_leases": status.get("open_leases"),
        "unaccounted": float(status["unaccounted"]) if "unaccounted" in status else None,
        "offers_total": account.offer_stats.offers,
        "beyond_bounds_total": account.offer_stats.beyond_bounds,
        "guard_overrules_total": pacing.overruled if pacing else None,
    }
