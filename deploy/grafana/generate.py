"""Writes the dashboards, and the tables of docs/reference/metrics.md. Run `make dashboards` after a change."""

import re
from pathlib import Path

from deploy.grafana import all_budgets, one_budget, operations
from stream_alloc.monitoring import of_api, of_budgets, of_feeds, of_workers

METRICS_PAGE = Path(__file__).parents[2] / "docs/reference/metrics.md"


def dashboards():
    each_kind = {f"{kind}.json": one_budget.dashboard(kind) for kind in one_budget.KINDS}
    return {"budgets.json": all_budgets.dashboard(), **each_kind, "operations.json": operations.dashboard()}


def metrics_page():
    """The page as it stands, with its tables made anew."""
    groups = iter((of_budgets.BUDGET, of_workers.WORKER, of_feeds.FEED, of_api.API))

    def table(_):
        rows = (f"| `{e.name}` | {e.type} | {', '.join(e.labels)} | {e.help} |\n" for e in next(groups).values())
        return "| Metric | Type | Label | Meaning |\n|---|---|---|---|\n" + "".join(rows)

    return re.sub(r"^\| Metric .*\n(\|.*\n)+", table, METRICS_PAGE.read_text(), flags=re.M)


if __name__ == "__main__":
    for name, text in dashboards().items():
        (Path(__file__).parent / "dashboards" / name).write_text(text)
    METRICS_PAGE.write_text(metrics_page())
