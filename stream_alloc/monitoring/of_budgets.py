"""Metrics of each budget."""

from typing import Final

from stream_alloc.monitoring.entries import entries

BUDGET: Final = {
    **entries(
        "gauge",
        ("budget",),
        utilization_ratio="Share of the amount spent in the present window",
        alg_opt_ratio="The result as a share of the best in hindsight; absent until there is something to compare",
        alg_opt_floor_ratio="The guaranteed share of the best in hindsight; absent when no guarantee applies",
        threshold="The price, or value per weight, that the next unit of budget requires",
        alg_value="The result so far: revenue, cost or value",
        opt_value="The best result in hindsight; for items and auctions an upper bound",
        latest_offer="The latest price, or value per weight, since this worker took the budget over",
        reserved_ratio="Share of the amount held by open bids",
        planned_utilization_ratio="Share of the window's expected offers that has come, for paced budgets",
        overrun="Money spent above the amount, over all windows",
        deadline_timestamp_seconds="When a budget with finish must have traded everything, while some is left",
        active="1 unless the budget is paused or its window has closed",
    ),
    **entries(
        "counter",
        ("budget",),
        offers_total="Prices, items and auctions that the budget has read",
        beyond_bounds_total="Offers below low or above high",
        guard_overrules_total="Offers for which the guard replaced the pacing controller's threshold",
    ),
}
