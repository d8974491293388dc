"""Every metric, once. The exporters, the docs, the dashboards and the alerts are all held to this list."""

from collections.abc import Iterable
from typing import Final, NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from stream_alloc.monitoring.stats import Histogram


class Entry(NamedTuple):
    name: str
    type: str
    labels: tuple[str, ...]
    help: str


def _entries(type: str, labels: tuple[str, ...], **helps: str) -> dict[str, Entry]:
    return {name: Entry(f"stream_alloc_{name}", type, labels, text) for name, text in helps.items()}


BUDGET: Final = {
    **_entries(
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
    **_entries(
        "counter",
        ("budget",),
        offers_total="Prices, items and auctions that the budget has read",
        beyond_bounds_total="Offers below low or above high",
        guard_overrules_total="Offers for which the guard replaced the pacing controller's threshold",
    ),
}
WORKER: Final = {
    **_entries("gauge", ("kind",), budgets="Budgets that this worker owns"),
    **_entries(
        "gauge",
        (),
        budgets_omitted="Budgets without series of their own, because of --max-budget-series",
        budgets_nearly_spent="Budgets that have spent 95% or more, omitted ones too",
        budgets_overrun="Budgets that have spent above their amount, omitted ones too",
        budgets_mean_utilization_ratio="Mean utilization of this worker's budgets, omitted ones too",
        partitions="Partitions of the events topic",
    ),
    **_entries(
        "gauge",
        ("partition",),
        partition_ready="1 once this worker has restored a partition assigned to it",
        lag_records="Offsets of the events topic that are not yet decided",
        lag_seconds="Age of the oldest record being decided; 0 when caught up",
    ),
    **_entries("counter", ("action",), decisions_total="Decisions committed"),
    **_entries("counter", ("reason",), dead_letters_total="Dead letters committed"),
    **_entries(
        "counter",
        (),
        events_total="Records of the events topic consumed",
        forwards_total="Events forwarded to their home partition",
        unread_events_total="Prices and losses passed over on streams without a budget",
        lost_events_total="Offsets that retention removed before they were read",
        faults_total="Faults after which a partition was taken over again",
        rebalances_total="Assignments received from the group",
    ),
    **_entries(
        "histogram",
        (),
        commit_seconds="Time to write and commit a transaction",
        restore_seconds="Time to take a partition over",
        decision_latency_seconds="From the broker taking a transaction's oldest event to the commit",
    ),
}
FEED: Final = {
    **_entries(
        "counter", ("outcome",), feed_messages_total="Messages or rows that became no event, by what became of them"
    ),
    **_entries(
        "counter",
        (),
        feed_events_total="Events that Kafka has committed",
        feed_reconnects_total="Connections to the source or to Kafka that were lost",
    ),
    **_entries(
        "gauge",
        (),
        feed_connected="1 while the feed is connected to both its source and Kafka",
        feed_last_event_timestamp_seconds="When the feed last committed an event",
    ),
}
CATALOGUE: Final = BUDGET | WORKER | FEED


def family(name: str, samples: Iterable[tuple[str, float]] | float | Histogram) -> Metric:
    """A metric with one value, or with a value for each value of its label."""
    entry = CATALOGUE[name]
    if isinstance(samples, Histogram):
        return HistogramMetricFamily(entry.name, entry.help, buckets=samples.buckets(), sum_value=samples.sum)
    kind = CounterMetricFamily if entry.type == "counter" else GaugeMetricFamily
    if isinstance(samples, (int, float)):
        return kind(entry.name, entry.help, value=samples)
    metric = kind(entry.name, entry.help, labels=entry.labels)
    for label, value in samples:
        metric.add_metric([label], value)
    return metric
