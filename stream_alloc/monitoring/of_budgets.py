"""Metrics of each budget."""

from typing import Final

from stream_alloc.monitoring.entries import entries

# Those that have one value for a budget, read from its account.
VALUES: Final = {
    **entries(
        "gauge",
        ("budget",),
        spent="The amount spent in the present window, net of refunds",
        spent_all_windows="The same over all windows",
        utilization_ratio="Share of the amount spent in the present window",
        alg_opt_ratio="The result as a share of the best in hindsight, at least; absent with nothing to compare",
        alg_opt_ratio_estimate="The same, against the likely best where the costs of auctions are unknown",
        alg_opt_floor_ratio="The guaranteed share of the best in hindsight; absent when no guarantee applies",
        threshold="The price, or value per weight, that the next unit of budget requires",
        alg_value="The result so far: revenue, cost or value",
        opt_value="The best result in hindsight; for items and auctions an upper bound",
        latest_offer="The latest price, or value per weight, since this worker took the budget over",
        reserved_ratio="Share of the amount held by open bids, orders and leases",
        planned_utilization_ratio="Share of the window's expected offers that has come, or of a schedule that is due",
        expected_utilization_ratio="Share of the amount that a paced budget expects to have spent when its window ends",
        overrun="Money spent above the amount, over all windows",
        deadline_timestamp_seconds="When a budget with finish must have traded everything, while some is left",
        window_end_timestamp_seconds="When the present window ends",
        active="1 unless the budget is paused or its window has closed",
        skipping_seconds="For how long every offer has been skipped as beyond the bounds",
        open_orders="Orders that await their final fill",
        overdue_orders="Open orders older than order_timeout",
        return_on_spend="Value for each unit spent in the present window",
        target="The least return on spend that the budget asks for",
        win_ratio="Share of the window's settled bids that were won",
        average_cost="The average cost of a win in the present window",
        open_leases="Leases that await their final report",
        unaccounted="Money held by leases whose bidders have gone silent",
    ),
    **entries(
        "counter",
        ("budget",),
        offers_total="Prices, items and auctions that the budget has read",
        beyond_bounds_total="Offers below low or above high",
        guard_overrules_total="Offers for which the guard replaced the pacing controller's threshold",
    ),
}
BUDGET: Final = {
    **entries(
        "gauge",
        ("budget", "problem"),
        problems="1 for each problem that a budget has. With no `budget`, how many of the omitted budgets have it",
    ),
    **entries("gauge", ("budget", "kind", "state"), budget_info="Always 1"),
    **VALUES,
    **entries("gauge", ("budget", "cause"), held_back_value="The value that each cause has turned away in this window"),
    **entries("gauge", ("budget",), latest_trade="The price, or value per weight, of the latest trade or win"),
    **entries(
        "counter",
        ("budget", "action", "reason"),
        budget_decisions_total="Decisions committed since the first scrape; estimated past 50,000 between two scrapes",
    ),
}
