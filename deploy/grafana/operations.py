"""Is the service keeping up?"""

from deploy.grafana.parts import ANY_IS_BAD, ANY_IS_ODD, JOB, SHARE, any_of, board, graph, number, rate


def quantiles(metric):
    buckets = rate(f"{metric}_bucket", "le")
    return {"median": f"histogram_quantile(0.5, {buckets})", "p99": f"histogram_quantile(0.99, {buckets})"}


def dashboard():
    def total(metric, how="sum", by="job"):
        return f"{how} by ({by}) (stream_alloc_{metric}{{{JOB}}})"

    def changes(metric):
        return f"sum(increase(stream_alloc_{metric}{{{JOB}}}[5m]))"

    slow, feeds = {None: "green", 1: "orange"}, 'job=~".+"'
    mean_restore = f"{total('restore_seconds_sum', by='instance')} / {total('restore_seconds_count', by='instance')}"
    panels = [
        number(
            "Partitions without an owner",
            "Nothing is decided on these.",
            "none",
            f"{total('partitions', 'max')} - {total('partition_ready')}",
            ANY_IS_BAD,
            "{{job}}",
        ),
        number("Budgets", "Live budgets on all workers.", "short", total("budgets"), legend="{{job}}"),
        number(
            "Budgets without series",
            "Left out by --max-budget-series.",
            "short",
            total("budgets_omitted"),
            ANY_IS_ODD,
            "{{job}}",
        ),
        number(
            "Feeds connected",
            "1 when a feed reaches its source and Kafka.",
            "none",
            "min by (instance) (stream_alloc_feed_connected)",
            {None: "red", 1: "green"},
            "{{instance}}",
        ),
        graph(
            "Throughput",
            "Forwards are events that were not keyed to their home.",
            "ops",
            {"events": rate("events_total"), "decisions": rate("decisions_total"), "forwards": rate("forwards_total")},
        ),
        graph(
            "Decision latency",
            "From the broker taking a transaction's oldest event to its commit.",
            "s",
            quantiles("decision_latency_seconds"),
            slow,
        ),
        graph(
            "Lag in records",
            "Offsets not yet decided.",
            "short",
            {"partition {{partition}}": total("lag_records", "max", "partition")},
        ),
        graph(
            "Lag in time",
            "Age of the oldest record in hand, and how long another producer's open transaction has blocked it.",
            "s",
            {
                "partition {{partition}}": total("lag_seconds", "max", "partition"),
                "partition {{partition}} blocked": total("blocked_seconds", "max", "partition"),
            },
            {None: "green", 30: "red"},
        ),
        graph("Commit time", "Writing and committing one transaction.", "s", quantiles("commit_seconds"), slow),
        graph(
            "Restore time",
            "Mean time to take a partition over, for each worker.",
            "s",
            {"{{instance}}": mean_restore},
            {None: "green", 15: "orange"},
        ),
        graph(
            "Rebalances, restores and faults",
            "In the last five minutes. A fault means that a partition was taken over again.",
            "short",
            {
                "rebalances": changes("rebalances_total"),
                "restores": changes("restore_seconds_count"),
                "faults": changes("faults_total"),
            },
        ),
        graph(
            "Dead letters",
            "Input that a worker could not decide, by reason.",
            "ops",
            {"{{reason}}": rate("dead_letters_total", "reason") + " > 0"},
        ).no_value("None"),
        graph(
            "Feeds",
            "Events delivered, messages that became none, and times that some may have been missed.",
            "ops",
            {
                "{{instance}} events": rate("feed_events_total", "instance", feeds),
                "{{outcome}}": rate("feed_messages_total", "outcome", feeds),
                "{{instance}} gaps": rate("feed_gaps_total", "instance", feeds),
                "{{instance}} reconnects": rate("feed_reconnects_total", "instance", feeds),
            },
        ),
        graph(
            "Decisions", "Of all budgets, by action.", "ops", {"{{action}}": rate("decisions_total", "action") + " > 0"}
        ),
        graph(
            "Worker CPU",
            "A worker can use one core.",
            SHARE,
            {"{{instance}} {{process}}": f"rate(process_cpu_seconds_total{{{JOB}}}[$__rate_interval])"},
            {None: "green", 0.8: "orange"},
        ).span(24),
    ]
    return board("operations", "operations", panels, [any_of("job", "stream_alloc_partitions")])
