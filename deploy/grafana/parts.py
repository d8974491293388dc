"""The queries, panels and frame that the dashboards share, on Grafana's Foundation SDK."""

import json
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${datasource}")
JOB = 'job=~"$job"'
SHARE = "percentunit"
ANY_IS_BAD = {None: "green", 1: "red"}
ANY_IS_ODD = {None: "green", 1: "orange"}
DASHED = {"custom.lineStyle": {"fill": "dash", "dash": [8, 6]}}


class Line(NamedTuple):
    query: str
    color: str | None = None
    style: dict | None = None


def rate(metric, by="job", where=JOB):
    return f"sum by ({by}) (rate(stream_alloc_{metric}{{{where}}}[$__rate_interval]))"


def properties(settings):
    return [models.DynamicConfigValue(key, value) for key, value in settings.items()]


def fixed(color):
    return models.FieldColor(models.FieldColorModeId.FIXED, color)


def query(letter, expression):
    return prometheus.Dataquery().ref_id(letter).expr(expression)


def described(panel, title, description, unit, levels=None):
    """`levels` are colours by the value at which they start; the first is the base."""
    steps = [models.Threshold(value=value, color=color) for value, color in (levels or {None: "text"}).items()]
    panel.title(title).description(description).unit(unit).datasource(SOURCE)
    return panel.thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))


def number(title, description, unit, expression, levels=None, legend=""):
    panel = stat.Panel().span(6).height(3).reduce_options(common.ReduceDataOptions().calcs(["last"]))
    panel.color_mode(kinds.BigValueColorMode.VALUE).graph_mode(kinds.BigValueGraphMode.NONE).no_value("–")
    panel.text(common.VizTextDisplayOptions().value_size(28))
    panel.with_target(query("A", expression).instant().legend_format(legend))
    return described(panel, title, description, unit, levels)


def legend():
    options = common.VizLegendOptions().show_legend(True).display_mode(kinds.LegendDisplayMode.LIST)
    return options.placement(kinds.LegendPlacement.BOTTOM)


def graph(title, description, unit, lines, levels=None, from_zero=True):
    """`lines` are queries, or Lines, by their legends."""
    panel = timeseries.Panel().span(12).height(7).legend(legend()).line_width(2)
    panel.draw_style(kinds.GraphDrawStyle.LINE).show_points(kinds.VisibilityMode.NEVER)
    panel.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC))
    if levels:
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED))
    for letter, (name, line) in zip("ABCDEF", lines.items(), strict=False):
        expression, color, style = line if isinstance(line, Line) else Line(line)
        panel.with_target(query(letter, expression).legend_format(name))
        if color:
            panel.override_by_query(letter, properties({"color": fixed(color), **(style or {})}))
    return described(panel.min(0) if from_zero else panel, title, description, unit, levels)


def selector(label, series):
    variable = dashboard.QueryVariable(label).label(label.title()).datasource(SOURCE)
    variable.query(f"label_values({series}, {label})").refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    return variable.sort(models.VariableSort.ALPHABETICAL_ASC)


def any_of(label, series):
    return selector(label, series).multi(True).include_all(True).all_value(".*")


def board(uid, title, panels, variables):
    made = dashboard.Dashboard(f"stream-alloc: {title}").uid(f"stream-alloc-{uid}").tags(["stream-alloc"])
    made.refresh("10s").time("now-1h", "now").tooltip(models.DashboardCursorSync.CROSSHAIR)
    others = dashboard.DashboardLink("Dashboards").type(models.DashboardLinkType.DASHBOARDS).tags(["stream-alloc"])
    made.link(others.keep_time(True))
    made.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    for variable in variables:
        made.with_variable(variable)
    for identity, panel in enumerate(panels, 1):
        made.with_panel(panel.id(identity))
    document = json.loads(JSONEncoder().encode(made.build()))
    for variable in document["templating"]["list"]:
        for key in ("auto", "auto_min", "auto_count"):  # the SDK's defaults for interval variables
            variable.pop(key, None)
    del document["links"][0]["placement"]  # newer than the Grafana of docker-compose.yml
    return json.dumps(document, indent=1, sort_keys=True) + "\n"
