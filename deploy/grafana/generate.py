"""Writes the dashboards, and the tables of docs/metrics.md. Run `make dashboards` after a change."""

import json
import re
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

from stream_alloc.monitoring import of_budgets, of_feeds, of_workers

METRICS_PAGE = Path(__file__).parents[2] / "docs/metrics.md"
SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${datasource}")
JOB = 'job=~"$job"'
BUDGET = f'{JOB}, budget=~"$budget"'
SHARE = "percentunit"


def of_budget(metric):
    return f"max by (budget) (stream_alloc_{metric}{{{BUDGET}}})"


def rate(metric, by="job", where=JOB):
    return f"sum by ({by}) (rate(stream_alloc_{metric}{{{where}}}[$__rate_interval]))"


def quantiles(metric):
    buckets = rate(f"{metric}_bucket", "le")
    return {"median": f"histogram_quantile(0.5, {buckets})", "p99": f"histogram_quantile(0.99, {buckets})"}


def described(panel, title, description, unit, queries, levels):
    """`levels` are colours by the value at which they start; the first is the base."""
    steps = [models.Threshold(value=value, color=color) for value, color in (levels or {None: "green"}).items()]
    panel.title(title).description(description).unit(unit).datasource(SOURCE)
    panel.thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
    for letter, (legend, expression) in zip("ABCD", queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend))
    return panel


def number(title, description, unit, expression, levels=None, legend="{{budget}}"):
    reduce = common.ReduceDataOptions().calcs(["last"])
    return described(
        stat.Panel().span(6).height(5).reduce_options(reduce), title, description, unit, {legend: expression}, levels
    )


def graph(title, description, unit, queries, levels=None, from_zero=True):
    legend = common.VizLegendOptions().show_legend(True).display_mode(kinds.LegendDisplayMode.LIST)
    panel = timeseries.Panel().span(12).height(8).legend(legend.placement(kinds.LegendPlacement.BOTTOM))
    if levels:
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED))
    return described(panel.min(0) if from_zero else panel, title, description, unit, queries, levels)


def selector(label, series):
    variable = dashboard.QueryVariable(label).label(label.title()).datasource(SOURCE)
    variable.query(f"label_values({series}, {label})").refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    return variable.multi(True).include_all(True).all_value(".*").sort(models.VariableSort.ALPHABETICAL_ASC)


def board(uid, title, panels, *variables):
    made = (
        dashboard.Dashboard(title)
        .uid(f"stream-alloc-{uid}")
        .tags(["stream-alloc"])
        .refresh("10s")
        .time("now-1h", "now")
    )
    made.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    for variable in (selector("job", "stream_alloc_partitions"), *variables):
        made.with_variable(variable)
    for identity, panel in enumerate(panels, 1):
        made.with_panel(panel.id(identity))
    document = json.loads(JSONEncoder().encode(made.build()))
    for variable in document["templating"]["list"]:
        for key in ("auto", "auto_min", "auto_count"):  # the SDK's defaults for interval variables
            variable.pop(key, None)
    return json.dumps(document, indent=1, sort_keys=True) + "\n"


def budgets():
    nearly = {None: "green", 0.95: "orange", 1.000001: "red"}
    ratio, floor, used = (of_budget(name) for name in ("alg_opt_ratio", "alg_opt_floor_ratio", "utilization_ratio"))
    beyond = (
        f"{rate('beyond_bounds_total', 'budget', BUDGET)} / clamp_min({rate('offers_total', 'budget', BUDGET)}, 1e-9)"
    )
    panels = [
        number("Utilization", "Share of the amount spent in the present window.", SHARE, used, nearly),
        number("ALG/OPT", "The result as a share of the best in hindsight.", SHARE, ratio),
        number(
            "Above the floor",
            "ALG/OPT less its guarantee. Never negative.",
            SHARE,
            f"{ratio} - {floor}",
            {None: "red", 0: "green"},
        ),
        number(
            "Overrun",
            "Money billed above the amount, over all windows.",
            "short",
            of_budget("overrun"),
            {None: "green", 1e-18: "red"},
        ),
        number("Open orders", "Orders that await their final fill.", "short", of_budget("open_orders")),
        number(
            "Overdue orders",
            "Open for longer than order_timeout. Their money stays reserved until someone settles them.",
            "short",
            of_budget("overdue_orders"),
            {None: "green", 1: "red"},
        ),
        number("Open leases", "Leases that await their final report.", "short", of_budget("open_leases")),
        number(
            "Unaccounted",
            "Money in leases whose bidders have gone silent. It stays reserved until someone settles them.",
            "short",
            of_budget("unaccounted"),
            {None: "green", 1e-18: "red"},
        ),
        graph(
            "ALG/OPT against its floor",
            "The floor is a worst-case bound, not a forecast. It has gaps where no guarantee applies.",
            SHARE,
            {"{{budget}}": ratio, "{{budget}} floor": floor},
        ),
        graph(
            "Threshold against the latest offer",
            "A price, or value per weight. Select one budget, since their units differ.",
            "none",
            {"{{budget}} threshold": of_budget("threshold"), "{{budget}} offer": of_budget("latest_offer")},
            from_zero=False,
        ),
        graph(
            "Spend against plan",
            "A paced budget's plan is the share of the window's expected offers that has come. "
            "Its outlook is the share that it expects to have spent by the end.",
            SHARE,
            {
                "{{budget}}": used,
                "{{budget}} plan": of_budget("planned_utilization_ratio"),
                "{{budget}} outlook": of_budget("expected_utilization_ratio"),
                "{{budget}} reserved": of_budget("reserved_ratio"),
            },
            nearly,
        ),
        graph(
            "Decisions",
            "Committed decisions of all budgets, by action.",
            "ops",
            {"{{action}}": rate("decisions_total", "action")},
        ),
        graph(
            "Win rate",
            "Share of the present window's settled bids that were won.",
            SHARE,
            {"{{budget}}": of_budget("win_ratio")},
        ),
        graph(
            "Average cost",
            "What a win has cost in the present window, in the budget's own money.",
            "none",
            {"{{budget}}": of_budget("average_cost")},
        ),
        graph(
            "Offers beyond the bounds",
            "Below low or above high. They weaken the floor.",
            SHARE,
            {"{{budget}}": beyond},
            {None: "green", 0.05: "orange"},
        ),
        graph(
            "Offers, and the guard's overrules",
            "The guard overrules a pacing controller to keep max_ratio.",
            "ops",
            {
                "{{budget}}": rate("offers_total", "budget", BUDGET),
                "{{budget}} overruled": rate("guard_overrules_total", "budget", BUDGET),
            },
        ),
    ]
    return board(
        "budgets", "stream-alloc: budgets", panels, selector("budget", f"stream_alloc_utilization_ratio{{{JOB}}}")
    )


def operations():
    def total(metric, how="sum", by="job"):
        return f"{how} by ({by}) (stream_alloc_{metric}{{{JOB}}})"

    def changes(metric):
        return f"sum(increase(stream_alloc_{metric}{{{JOB}}}[5m]))"

    any_is_bad, slow, feeds = {None: "green", 1: "red"}, {None: "green", 1: "orange"}, 'job=~".+"'
    mean_restore = f"{total('restore_seconds_sum', by='instance')} / {total('restore_seconds_count', by='instance')}"
    panels = [
        number(
            "Partitions without an owner",
            "Nothing is decided on these.",
            "none",
            f"{total('partitions', 'max')} - {total('partition_ready')}",
            any_is_bad,
            "{{job}}",
        ),
        number("Budgets", "Live budgets on all workers.", "short", total("budgets"), legend="{{job}}"),
        number(
            "Budgets without series",
            "Left out by --max-budget-series.",
            "short",
            total("budgets_omitted"),
            slow,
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
            {"{{reason}}": rate("dead_letters_total", "reason")},
        ),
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
            "Worker CPU",
            "A worker can use one core.",
            SHARE,
            {"{{instance}} {{process}}": f"rate(process_cpu_seconds_total{{{JOB}}}[$__rate_interval])"},
            {None: "green", 0.8: "orange"},
        ),
    ]
    return board("operations", "stream-alloc: operations", panels)


def metrics_page():
    """The page as it stands, with its three tables made anew."""
    groups = iter((of_budgets.BUDGET, of_workers.WORKER, of_feeds.FEED))

    def table(_):
        rows = (f"| `{e.name}` | {e.type} | {', '.join(e.labels)} | {e.help} |\n" for e in next(groups).values())
        return "| Metric | Type | Label | Meaning |\n|---|---|---|---|\n" + "".join(rows)

    return re.sub(r"^\| Metric .*\n(\|.*\n)+", table, METRICS_PAGE.read_text(), flags=re.M)


DASHBOARDS = {"budgets.json": budgets, "operations.json": operations}

if __name__ == "__main__":
    for name, make in DASHBOARDS.items():
        (Path(__file__).parent / "dashboards" / name).write_text(make())
    METRICS_PAGE.write_text(metrics_page())
