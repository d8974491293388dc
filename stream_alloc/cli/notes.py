"""What `status` says about a budget beneath its table, besides its problems."""

from typing import Any

from stream_alloc.backtest.summary import held_back_line
from stream_alloc.cli.output import forecast_line
from stream_alloc.core.errors import counted

_HOLDS = ("open_bids", "open_orders", "open_leases")


def notes_on(budget: dict[str, Any]) -> list[str]:
    notes = [f"no floor: {budget['floor_note']}"] if budget["floor_note"] and budget["state"] != "pending" else []
    holds = [counted(budget[key], key.replace("_", " ")[:-1]) for key in _HOLDS if budget.get(key)]
    if holds:
        notes.append(f"{budget['reserved']} is reserved for {' and '.join(holds)}")
    if budget.get("deadline") and budget["bounds"]:
        low, high = budget["bounds"]
        notes.append(f"low is {low:.7g} and high {high:.7g}; the deadline is {budget['deadline']}")
    if budget.get("target") and budget["return_on_spend"]:
        notes.append(f"it returns {budget['return_on_spend']:.3g} on its spend, for a target of {budget['target']:g}")
    if budget.get("parent"):
        notes.append(f"it also spends from pool {budget['parent']}")
    if budget.get("held_back_by"):
        notes.append(held_back_line(budget))
    if budget["opt_note"]:
        notes.append(budget["opt_note"])
    return [*notes, forecast_line(budget)] if "ratio_if_right" in budget else notes
