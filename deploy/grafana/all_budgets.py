"""Which budgets need me now?"""

from grafana_foundation_sdk.builders import common, table
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from deploy.grafana import verdicts
from deploy.grafana.parts import (
    ANY_IS_BAD,
    ANY_IS_ODD,
    JOB,
    SHARE,
    any_of,
    board,
    described,
    fixed,
    number,
    properties,
    query,
)

CHOSEN = f'{JOB}, budget=~"$budget", budget!=""'
ONE_BUDGET = (
    "/d/stream-alloc-${__data.fields.Kind}?var-budget=${__data.fields.Budget:percentencode}"
    "&var-job=${__data.fields.Job:percentencode}&${datasource:queryparam}&${__url_time_range}"
)


def each_budget(metric, by="job, budget"):
    return f"max by ({by}) (stream_alloc_{metric}{{{CHOSEN}}})"


def budget_table():
    words = {"mappings": verdicts.IN_WORDS, "custom.cellOptions": {"type": "color-text"}, "custom.align": "left"}
    bar = {"custom.cellOptions": {"type": "gauge", "mode": "basic", "valueDisplayMode": "text"}, "color": fixed("blue")}
    columns = {
        "What is wrong": (verdicts.worst(CHOSEN), words | {"custom.width": 260}),
        "Spent": (each_budget("utilization_ratio"), bar | {"min": 0, "max": 1, "custom.width": 220}),
        "Plan": (each_budget("planned_utilization_ratio"), {}),
        "Time left": (
            f"{each_budget('window_end_timestamp_seconds')} - time()",
            {"unit": "dtdurations", "decimals": 0, "mappings": verdicts.ENDED},
        ),
        "ALG/OPT": (each_budget("alg_opt_ratio_estimate"), {}),
        "At least": (each_budget("alg_opt_ratio"), {}),
        "Floor": (each_budget("alg_opt_floor_ratio"), {}),
    }
    panel = table.Panel().span(24).height(18).decimals(1).no_value("–").min_width(90)
    panel.cell_height(kinds.TableCellHeight.SM).sort_by(
        [common.TableSortByFieldState().display_name("What is wrong").desc(True)]
    )

    def ask(letter, expression):
        panel.with_target(query(letter, expression).instant().format(PromQueryFormat.TABLE))

    ask("A", each_budget("budget_info", "job, budget, kind"))
    names = {"budget": "Budget", "kind": "Kind"}
    for letter, (name, (expression, settings)) in zip("BCDEFGH", columns.items(), strict=True):
        ask(letter, expression)
        names[f"Value #{letter}"] = name
        if settings:
            panel.override_by_name(name, properties(settings))
    names["job"] = "Job"
    link = {"links": [{"title": "Open this budget", "url": ONE_BUDGET}], "custom.width": 260}
    panel.override_by_name("Budget", properties(link))
    panel.override_by_name("Kind", properties({"custom.filterable": True}))
    layout = {
        "excludeByName": {"Time": True, "Value #A": True},
        "indexByName": {field: place for place, field in enumerate(names)},
        "renameByName": names,
    }
    # Sorting by name first keeps budgets of one rank from changing places at each refresh.
    for name, options in {"merge": {}, "sortBy": {"sort": [{"field": "budget"}]}, "organize": layout}.items():
        panel.with_transformation(models.DataTransformerConfig(name, options=options))
    description = (
        "Click a budget to see why. Plan is what a paced budget should have spent by now. "
        "ALG/OPT is the result as a share of the likely best in hindsight, At least its bound, and Floor its guarantee."
    )
    return described(panel, "Budgets, worst first", description, SHARE)


def dashboard():
    panels = [
        number(
            "Need you now",
            "Budgets in the table whose money is stuck or wrongly spent.",
            "locale",
            verdicts.count_of("red", CHOSEN),
            ANY_IS_BAD,
        ),
        number(
            "Need a look",
            "Budgets in the table that are not trading as they should.",
            "locale",
            verdicts.count_of("orange", CHOSEN),
            ANY_IS_ODD,
        ),
        number("In the table", "Budgets that have series.", "locale", f"count({each_budget('budget_info')})"),
        number(
            "Not in the table",
            "Budgets past --max-budget-series.",
            "locale",
            f"sum(stream_alloc_budgets_omitted{{{JOB}}})",
        ),
        number(
            "Problems not in the table",
            "Among the budgets past --max-budget-series. `stream-alloc status` names them.",
            "locale",
            f'sum(stream_alloc_problems{{{JOB}, budget=""}})',
            ANY_IS_BAD,
        ),
    ]
    for panel, width in zip(panels, (5, 5, 4, 4, 6), strict=True):
        panel.span(width)
    variables = [any_of("job", "stream_alloc_partitions"), any_of("budget", f"stream_alloc_budget_info{{{JOB}}}")]
    return board("budgets", "all budgets", [*panels, budget_table()], variables)
