"""Metrics of a worker as a whole."""

from typing import Final

from stream_alloc.monitoring.entries import entries

WORKER: Final = {
    **entries("gauge", ("version",), build_info="Always 1, with the release that this worker runs"),
    **entries("gauge", ("kind",), budgets="Budgets that this worker owns"),
    **entries(
        "gauge",
        (),
        budgets_omitted="Budgets without series of their own, because of --max-budget-series",
        budgets_nearly_spent="Budgets that have spent 95% or more, omitted ones too",
        budgets_overrun="Budgets that have spent above their amount, omitted ones too",
        budgets_mean_utilization_ratio="Mean utilization of this worker's budgets, omitted ones too",
        partitions="Partitions of the events topic",
    ),
    **entries(
        "gauge",
        ("partition",),
        partition_ready="1 once this worker has restored a partition assigned to it",
        partition_stopped="1 once a fault that a restart alone won't mend has stopped the partition",
        lag_records="Offsets of the events topic that are not yet decided",
        lag_seconds="Age of the oldest record being decided; 0 when caught up",
        blocked_seconds="How long another producer's open transaction has held the partition up",
    ),
    **entries("counter", ("action",), decisions_total="Decisions committed"),
    **entries("counter", ("reason",), dead_letters_total="Dead letters committed"),
    **entries(
        "counter",
        (),
        events_total="Records of the events topic consumed",
        forwards_total="Events forwarded to their home partition",
        unread_events_total="Prices and losses passed over on streams without a budget",
        lost_events_total="Offsets that retention removed before they were read",
        faults_total="Faults after which a partition was taken over again",
        state_rewrites_total="Times that state was written again after something else deleted or changed it",
        throttled_seconds_total="Waits that Kafka's quotas asked for, summed over connections",
        rebalances_total="Assignments received from the group",
    ),
    **entries(
        "histogram",
        (),
        commit_seconds="Time to write and commit a transaction",
        restore_seconds="Time to take a partition over",
        decision_latency_seconds="From the broker taking a transaction's oldest event to the commit",
    ),
}
