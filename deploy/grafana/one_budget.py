"""Is this budget on course, and why did it just do that? Grafana can't hide a panel, so each kind has a dashboard."""

from typing import NamedTuple

from grafana_foundation_sdk.builders import common
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

from deploy.grafana import verdicts
from deploy.grafana.parts import DASHED, SHARE, Line, board, graph, legend, number, properties, rate, selector

THIS = 'job="$job", budget="$budget"'
DOTS = {"custom.drawStyle": "points", "custom.showPoints": "always"}


class Kind(NamedTuple):
    title: str
    offer: str
    trade: str
    rule: str


KINDS = {
    "sell": Kind("one sale", "Price", "Sold", "it sells above the threshold"),
    "buy": Kind("one purchase", "Price", "Bought", "it buys below the threshold"),
    "knapsack": Kind("one knapsack", "Value per weight", "Accepted", "it accepts above the threshold"),
    "auction": Kind("one auction budget", "Value per cost", "Won", "it wins above the threshold"),
    "pool": Kind("one pool", "Value per cost", "", "its campaigns buy above the threshold"),
}


def value(metric):
    return f"max(stream_alloc_{metric}{{{THIS}}})"


def decisions_in_each_step(where=THIS):
    """Unlike increase(), this counts the first decision of a reason, which starts its series."""
    counter = f"stream_alloc_budget_decisions_total{{{where}}}"
    return f"sum by (action, reason) (clamp_min({counter} - ({counter} offset $__interval or 0 * {counter}), 0)) > 0"


def headline():
    return [
        number("What is wrong", "Its worst problem. `stream-alloc status` says more.", "none", verdicts.worst(THIS))
        .mappings(verdicts.IN_WORDS)
        .span(9),
        number("Spent", "Share of this window's amount.", SHARE, value("utilization_ratio")).decimals(1).span(5),
        number(
            "Time left", "Until this window ends.", "dtdurations", f"{value('window_end_timestamp_seconds')} - time()"
        )
        .mappings(verdicts.ENDED)
        .decimals(0)
        .no_value("no end")
        .span(5),
        number("ALG/OPT", "The result as a share of the likely best.", SHARE, value("alg_opt_ratio_estimate"))
        .decimals(1)
        .span(5),
    ]


def offers(kind):
    traded = decisions_in_each_step(f'{THIS}, action=~"sell|buy|accept|settle", reason!~"lost|duplicate|released"')
    offered = f"{value('latest_offer')} and on () changes(stream_alloc_offers_total{{{THIS}}}[$__rate_interval]) > 0"
    lines = {
        "Latest offer": Line(offered, "text", {"custom.lineWidth": 1, "custom.spanNulls": True}),
        "Threshold": Line(value("threshold"), "blue"),
    }
    if kind.trade:
        lines[kind.trade] = Line(f"{value('latest_trade')} and on () {traded}", "green", DOTS | {"custom.pointSize": 7})
    description = "The latest offer and trade at each scrape. `stream-alloc tail` has every one."
    return graph(f"{kind.offer}: {kind.rule}", description, "none", lines, from_zero=False).height(8)


def reasons():
    description = 'Decisions by action and reason. With emit = "actions", holds are not published, so not counted.'
    panel = graph(
        "What it decided, and why", description, "short", {"{{action}}: {{reason}}": decisions_in_each_step()}
    )
    totals = legend().display_mode(kinds.LegendDisplayMode.TABLE).placement(kinds.LegendPlacement.RIGHT).calcs(["sum"])
    panel.draw_style(kinds.GraphDrawStyle.BARS).fill_opacity(80).line_width(0).max_data_points(60).legend(totals)
    for actions, color in {
        "sell|buy|accept|bid|lease": "green",
        "hold|reject|pass": "purple",
        "settle": "blue",
    }.items():
        shades = models.FieldColor(models.FieldColorModeId.SHADES, color)
        panel.override_by_regexp(f"/^({actions}):.*/", properties({"color": shades}))
    return panel.stacking(common.StackingConfig().mode(kinds.StackingMode.NORMAL)).no_value("No decisions").height(8)


def progress(paced):
    lines = {"Spent": Line(value("utilization_ratio"), "blue", {"custom.fillOpacity": 15})}
    lines["Reserved"] = Line(value("reserved_ratio"), "purple")
    if paced:
        lines["Plan"] = Line(value("planned_utilization_ratio"), "text", DASHED)
        lines["Expected by the end"] = Line(value("expected_utilization_ratio"), "green", DASHED)
    else:
        lines["Schedule"] = Line(value("planned_utilization_ratio"), "text", DASHED)
    spend = (
        (
            "Spent against plan",
            "With pace = true, Spent should follow Plan, the share of expected offers that has come.",
        )
        if paced
        else (
            "Share of the amount traded",
            "It follows any Schedule, or rises as prices improve. A learnt schedule is drawn as even slices.",
        )
    )
    ratios = {
        "ALG/OPT": Line(value("alg_opt_ratio_estimate"), "green"),
        **({"At least": Line(value("alg_opt_ratio"), "text", DASHED)} if paced else {}),
        "Guaranteed floor": Line(value("alg_opt_floor_ratio"), "red", DASHED),
    }
    return [
        graph(*spend, SHARE, lines).axis_soft_max(0.01),
        graph(
            "Result as a share of the best in hindsight (ALG/OPT)",
            "An estimate where the costs of auctions are unknown, and At least is then the bound. "
            "It must stay above the floor, a worst case that has gaps where no guarantee applies. "
            "A paced budget's starts low, since hindsight may spend the whole amount on the offers so far.",
            SHARE,
            ratios,
            from_zero=False,
        ),
    ]


def beyond_bounds(overrules):
    def share(metric):
        return f"{rate(metric, where=THIS)} / clamp_min({rate('offers_total', where=THIS)}, 1e-9)"

    lines = {"Beyond low or high": Line(share("beyond_bounds_total"), "orange")}
    description = "Offers beyond the bounds weaken the floor; over 5% raises an alert."
    if overrules:
        lines["The guard overruled the pacing"] = Line(share("guard_overrules_total"), "purple")
        description += " The guard overrules to keep max_ratio."
    return graph("Share of offers that were unusual", description, SHARE, lines).axis_soft_max(0.1)


def orders():
    lines = {"Open": Line(value("open_orders"), "blue"), "Overdue": Line(value("overdue_orders"), "red")}
    description = "With confirm = true. An overdue order keeps its money reserved until someone settles it."
    return graph("Orders awaiting their final fill", description, "short", lines).axis_soft_max(5)


def money():
    lines = {
        "This window": Line(value("spent"), "blue", {"custom.fillOpacity": 15}),
        "All windows (right)": Line(value("spent_all_windows"), "text", {"custom.axisPlacement": "right"}),
    }
    description = "In the unit of the budget's amount, net of refunds. `stream-alloc statement` has the exact figures."
    return graph("Money spent", description, "locale", lines).span(24)


def returns():
    lines = {"Return": Line(value("return_on_spend"), "green"), "Target": Line(value("target"), "red", DASHED)}
    return graph("Value for each unit spent", "Over this window. It should stay above a target.", "none", lines)


def held_back():
    lines = {"{{cause}}": f"max by (cause) (stream_alloc_held_back_value{{{THIS}}})"}
    panel = graph("Value turned away, by cause", "Over this window. The largest is what holds it back.", "none", lines)
    largest = legend().display_mode(kinds.LegendDisplayMode.TABLE).placement(kinds.LegendPlacement.RIGHT)
    return panel.legend(largest.calcs(["lastNotNull"]).sort_by("Last *").sort_desc(True)).no_value("None")


def bidding():
    leases = {
        "Open leases": Line(value("open_leases"), "blue"),
        "Money unaccounted (right)": Line(value("unaccounted"), "red", {"custom.axisPlacement": "right"}),
    }
    panels = [
        graph("Share of bids won", "Over this window's settled bids.", SHARE, {"Won": value("win_ratio")}),
        graph(
            "Average cost of a win", "Over this window, in the budget's money.", "none", {"Cost": value("average_cost")}
        ),
        graph("Leases", "Money is unaccounted while its bidder is silent.", "short", leases).axis_soft_max(5),
    ]
    return [panel.span(8) for panel in panels]


def dashboard(name):
    kind, trades = KINDS[name], name in ("sell", "buy")
    why = reasons() if kind.trade else held_back().height(8)
    panels = [*headline(), offers(kind), why, *progress(paced=not trades)]
    panels += [orders() if trades else returns(), beyond_bounds(overrules=not trades), money()]
    panels += [held_back().span(24)] if kind.trade and not trades else []
    budgets = f'stream_alloc_budget_info{{job="$job", kind="{name}"}}'
    variables = [selector("job", "stream_alloc_partitions"), selector("budget", budgets)]
    return board(name, kind.title, panels + (bidding() if name == "auction" else []), variables)
