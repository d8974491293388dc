"""The dashboards and alerts, held to the catalogue, to their validators, and to a Prometheus that scrapes the demo."""

import json
import re
import subprocess
from functools import partial
from string import Template

import pytest
import yaml

from deploy.grafana import generate
from stream_alloc.core.records.budget import KEYS
from stream_alloc.monitoring.catalogue import CATALOGUE
from tests.deploy.watching import RULES, demo, watch
from tests.support.services import http_get, missing, tool, wait_for
from tests.support.shared import ROOT

DASHBOARDS = {path.name: path.read_text() for path in (ROOT / "deploy/grafana/dashboards").iterdir()}
PANELS = [panel for text in DASHBOARDS.values() for panel in json.loads(text)["panels"]]
NAMES = {entry.name for entry in CATALOGUE.values()}
CHECKERS = ROOT / "tests/deploy/checkers"
# A healthy demo has no dead letters and no target, and a forecast only some minutes into the hour.
NOT_IN_THE_DEMO = ("dead_letters_total", "stream_alloc_target", "expected_utilization_ratio")


def metrics_in(text):
    return {re.sub("_(bucket|sum|count)$", "", name) for name in re.findall(r"stream_alloc_\w+", text)}


def test_the_dashboards_are_the_generators_and_every_panel_explains_itself():
    assert generate.dashboards() == DASHBOARDS, "run make dashboards"
    assert all(panel["description"] and panel["fieldConfig"]["defaults"]["unit"] for panel in PANELS)


def test_dashboards_alerts_and_docs_use_the_catalogue():
    assert metrics_in("".join(DASHBOARDS.values()) + (RULES / "alerts.yml").read_text()) <= NAMES
    page = (ROOT / "docs/reference/metrics.md").read_text()
    assert metrics_in(page) == NAMES, "run make dashboards"
    for entry in CATALOGUE.values():
        assert f"| `{entry.name}` | {entry.type} | {', '.join(entry.labels)} | {entry.help} |" in page


@pytest.mark.slow
def test_every_alert_has_a_test_and_a_runbook_entry():
    subprocess.run([tool("promtool"), "check", "config", "prometheus.yml"], cwd=RULES, check=True)
    subprocess.run([tool("promtool"), "test", "rules", "alerts_test.yml"], cwd=RULES, check=True)
    alerts = re.findall(r"- alert: (\w+)", (RULES / "alerts.yml").read_text())
    assert alerts == [test["name"] for test in yaml.safe_load((RULES / "alerts_test.yml").read_text())["tests"]]
    assert alerts == re.findall(r"^## (\w+)", (ROOT / "docs/runbook.md").read_text(), re.M)


@pytest.mark.slow
def test_the_dashboards_pass_grafanas_schema(tmp_path):
    if not (CHECKERS / "node_modules").exists():
        missing("Grafana's schema is not installed; .ci/run shows how")
    (tmp_path / "node_modules").symlink_to(CHECKERS / "node_modules")
    # JSON has strings where the schema has enums, so each enum stands for its values.
    prelude = (
        "import { Dashboard } from '@grafana/schema';\n"
        "type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;\n"
    )

    boards = DASHBOARDS | {"wrong.json": DASHBOARDS["budgets.json"].replace('"absolute"', '"nonsense"')}
    for name, text in boards.items():
        (tmp_path / f"{name}.ts").write_text(f"{prelude}export const board: Json<Dashboard> = {text};")
    command = [tool("node"), CHECKERS / "node_modules/typescript/bin/tsc", "--noEmit", "--skipLibCheck"]
    errors = subprocess.run(command + [f"{name}.ts" for name in boards], cwd=tmp_path, capture_output=True, text=True)
    assert set(re.findall(r"^(\S+)\.ts\(.*: error", errors.stdout, re.M)) == {"wrong.json"}


def test_the_table_links_each_kind_of_budget_to_a_dashboard_and_the_released_uids_remain():
    uids = {json.loads(text)["uid"] for text in DASHBOARDS.values()}
    assert uids == {f"stream-alloc-{name}" for name in ("budgets", "operations", *KEYS)}
    assert "/d/stream-alloc-${__data.fields.Kind}?var-budget=" in DASHBOARDS["budgets.json"]


def has_data(query, panel, budgets):
    """For one of these at least: a sale has a threshold or a schedule."""

    def answers(text, budget):
        values = {"job": "stream-alloc", "budget": budget, "__interval": "5s", "__rate_interval": "1m"}
        return any(each["value"][1] != "NaN" for each in query(Template(text).substitute(values)))

    expressions = [target["expr"] for target in panel["targets"]]
    silent = [text for text in expressions if not any(answers(text, budget) for budget in budgets.split())]
    return all(any(metric in text for metric in NOT_IN_THE_DEMO) for text in silent)


def test_every_panel_has_data_from_the_running_demo_which_has_no_problem(kafka, tmp_path):
    shown = {"budgets": ".*", "operations": ".*", "auction": "generated-auctions"}
    shown["pool"] = "generated-pool"
    shown["sell"] = "generated-orders generated-schedule"
    with demo(tmp_path, "--seconds", "2", "--bootstrap", kafka) as targets, watch(tmp_path, *targets) as query:
        for name, budget in shown.items():
            for panel in json.loads(DASHBOARDS[f"{name}.json"])["panels"]:
                wait_for(partial(has_data, query, panel, budget), panel["title"])
        wait_for(lambda: query('stream_alloc_active{budget="generated-paced"} == 0'), "the end of the rates")
        for metric in ("open_leases", "win_ratio", "average_cost"):
            wait_for(lambda name=metric: query(f"max_over_time(stream_alloc_{name}[5m]) > 0"), metric)
        assert query('stream_alloc_problems{problem!="falling_short"} > 0') == []  # which depends on the minute
        scrapes = [http_get(f"http://{address}/metrics")[1] for address in targets]
    assert metrics_in("".join(scrapes)) == {name for name in NAMES if not name.startswith("stream_alloc_api_")}
    # The page comes from a replay, and the metric from the worker.
    earned = re.search(r'alg_value{budget="usd-jpy-deadline"} (\S+)', scrapes[0])[1]
    assert f"<td>{float(earned):,.0f}</td>" in (tmp_path / "demo.html").read_text(encoding="utf-8")
    for scrape in scrapes:
        subprocess.run([tool("promtool"), "check", "metrics"], input=scrape, text=True, check=True)
