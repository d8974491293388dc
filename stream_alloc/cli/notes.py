"""What `status` says about a budget beneath its table."""

from typing import Any

from stream_alloc.cli.output import forecast_line
from stream_alloc.core.errors import counted

_SKIPS_WORTH_A_NOTE = 3
_HOLDS = ("open_bids", "open_orders", "open_leases")


def notes_on(budget: dict[str, Any]) -> list[str]:
    notes = [f"no floor: {budget['floor_note']}"] if budget["floor_note"] and budget["state"] != "pending" else []
    if float(budget["overrun_all_windows"]):
        notes.append(f"overrun of {budget['overrun']} in this window, {budget['overrun_all_windows']} in all")
    if budget["skipped_in_a_row"] >= _SKIPS_WORTH_A_NOTE:
        offers = counted(budget["skipped_in_a_row"], "offer")
        notes.append(f"skipping the market: {offers} in a row since {budget['skipping_since']} lay beyond its bounds")
    holds = [counted(budget[key], key.replace("_", " ")[:-1]) for key in _HOLDS if budget.get(key)]
    if holds:
        notes.append(f"{budget['reserved']} is reserved for {' and '.join(holds)}")
    if overdue := budget.get("overdue_orders"):
        notes.append(f"overdue orders {', '.join(map(str, overdue))}: ask the venue, then use `stream-alloc settle`")
    if leases := ", ".join(budget.get("unaccounted_leases", ())[:5]):
        notes.append(f"{budget['unaccounted']} is unaccounted in leases {leases}; use `stream-alloc settle`")
    if budget.get("shortfall_note"):
        notes.append(f"expects to spend {budget['expected_utilization']:.0%} of its amount: {budget['shortfall_note']}")
    if budget["opt_note"]:
        notes.append(budget["opt_note"])
    return [*notes, forecast_line(budget)] if "ratio_if_right" in budget else notes
