"""The dashboards and alerts, held to the catalogue, to their validators, and to a Prometheus that scrapes the demo."""

import json
import re
import runpy
import subprocess

import yaml

from stream_alloc.local_kafka.broker import child_process, stop_process
from stream_alloc.monitoring.catalogue import CATALOGUE
from tests.support.deployment import COMMAND, clean_env
from tests.support.services import http_get, missing, prometheus, spare_port, tool, wait_for
from tests.support.shared import ROOT

DASHBOARDS = {path.name: path.read_text() for path in (ROOT / "deploy/grafana/dashboards").iterdir()}
PANELS = [panel for text in DASHBOARDS.values() for panel in json.loads(text)["panels"]]
RULES = ROOT / "deploy/prometheus"
NAMES = {entry.name for entry in CATALOGUE.values()}
CHECKERS = ROOT / "tests/deploy/checkers"


def metrics_in(text):
    return {re.sub("_(bucket|sum|count)$", "", name) for name in re.findall(r"stream_alloc_\w+", text)}


def test_the_dashboards_are_the_generators_and_every_panel_explains_itself():
    generators = runpy.run_path(ROOT / "deploy/grafana/generate.py")["DASHBOARDS"]
    assert {name: make() for name, make in generators.items()} == DASHBOARDS
    assert all(panel["description"] and panel["fieldConfig"]["defaults"]["unit"] for panel in PANELS)


def test_dashboards_alerts_and_docs_use_the_catalogue():
    assert metrics_in("".join(DASHBOARDS.values()) + (RULES / "alerts.yml").read_text()) <= NAMES
    page = (ROOT / "docs/metrics.md").read_text()
    assert metrics_in(page) == NAMES, "run make dashboards"
    for entry in CATALOGUE.values():
        assert f"| `{entry.name}` | {entry.type} | {', '.join(entry.labels)} | {entry.help} |" in page


def test_every_alert_has_a_test_and_a_runbook_entry():
    subprocess.run([tool("promtool"), "check", "config", "prometheus.yml"], cwd=RULES, check=True)
    subprocess.run([tool("promtool"), "test", "rules", "alerts_test.yml"], cwd=RULES, check=True)
    alerts = re.findall(r"- alert: (\w+)", (RULES / "alerts.yml").read_text())
    assert alerts == [test["name"] for test in yaml.safe_load((RULES / "alerts_test.yml").read_text())["tests"]]
    assert alerts == re.findall(r"^## (\w+)", (ROOT / "docs/runbook.md").read_text(), re.M)


def test_the_dashboards_pass_grafanas_schema(tmp_path):
    if not (CHECKERS / "node_modules").exists():
        missing("Grafana's schema is not installed; .ci/run shows how")
    (tmp_path / "node_modules").symlink_to(CHECKERS / "node_modules")
    # JSON has strings where the schema has enums, so each enum stands for its values.
    prelude = (
        "import { Dashboard } from '@grafana/schema';\n"
        "type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;\n"
    )

    def check(text):
        (tmp_path / "board.ts").write_text(f"{prelude}export const board: Json<Dashboard> = {text};")
        command = [tool("node"), CHECKERS / "node_modules/typescript/bin/tsc", "--noEmit", "--skipLibCheck", "board.ts"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    assert [check(text) for text in DASHBOARDS.values()] == ["", ""]
    assert "error" in check(DASHBOARDS["budgets.json"].replace('"absolute"', '"nonsense"'))


def test_every_panel_has_data_from_the_running_demo(kafka, tmp_path):
    log, page, worker = tmp_path / "demo.log", tmp_path / "demo.html", f"127.0.0.1:{spare_port()}"
    flags = ["--keep-running", "--seconds", "2", "--bootstrap", kafka, "--http", worker, "--report", str(page)]
    demo = child_process([*COMMAND, "demo", *flags], log, clean_env())
    try:
        feed = wait_for(lambda: re.search(r"feed: http://(\S+)/metrics", log.read_text()), "the demo")[1]
        config = yaml.safe_load((RULES / "prometheus.yml").read_text())
        config |= {"global": {"scrape_interval": "1s"}, "rule_files": [str(RULES / "alerts.yml")]}
        for job, target in zip(config["scrape_configs"], (worker, feed), strict=True):
            job["static_configs"] = [{"targets": [target]}]
        with prometheus(tmp_path, config) as query:
            for target in (target for panel in PANELS for target in panel["targets"]):
                expression = re.sub(r"\$(job|budget)", ".*", target["expr"]).replace("$__rate_interval", "1m")
                wait_for(lambda text=expression: any(each["value"][1] != "NaN" for each in query(text)), expression)
            wait_for(lambda: query('stream_alloc_active{budget="generated-paced"} == 0'), "the end of the rates")
            for metric in ("open_leases", "win_ratio", "average_cost"):
                wait_for(lambda name=metric: query(f"max_over_time(stream_alloc_{name}[5m]) > 0"), metric)
        scrapes = [http_get(f"http://{address}/metrics")[1] for address in (worker, feed)]
    finally:
        stop_process(demo)
    assert demo.returncode == 0
    assert metrics_in("".join(scrapes)) == NAMES
    # The page comes from a replay, and the metric from the worker.
    earned = re.search(r'alg_value{budget="usd-jpy-deadline"} (\S+)', scrapes[0])[1]
    assert f"<td>{float(earned):,.0f}</td>" in page.read_text(encoding="utf-8")
    for scrape in scrapes:
        subprocess.run([tool("promtool"), "check", "metrics"], input=scrape, text=True, check=True)
