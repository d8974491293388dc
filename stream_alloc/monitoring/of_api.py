"""Metrics of the HTTP API."""

from typing import Final

from stream_alloc.monitoring.entries import entries

API: Final = {
    **entries("counter", ("status",), api_responses_total="Answers to requests, by their HTTP status"),
    **entries(
        "counter", ("what",), api_bidding_total="Bids, their outcomes, leases, and passes by reason, as `Bidder.counts`"
    ),
    **entries(
        "gauge",
        (),
        api_age_seconds="The most by which the budgets that it shows may be out of date",
        api_leased_budgets="Budgets for which it keeps leases",
        api_unsent_events="Reports and requests for leases that wait for Kafka",
    ),
}
