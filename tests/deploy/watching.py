"""A real Prometheus with our configuration and alerts, watching workers or the demo."""

import re
from contextlib import contextmanager

import yaml

from stream_alloc.local_kafka.broker import child_process, stop_process
from tests.support.deployment import COMMAND, clean_env
from tests.support.services import prometheus, spare_port, wait_for
from tests.support.shared import ROOT

RULES = ROOT / "deploy/prometheus"


def watch(directory, worker, feed=None, hurried=True, **options):
    """Yields a function that answers a query. Hurried, each of the alerts' minutes lasts a second."""
    config, rules = yaml.safe_load((RULES / "prometheus.yml").read_text()), (RULES / "alerts.yml").read_text()
    if hurried:
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        shorter = {"m": (1, "s"), "h": (1, "m"), "d": (24, "m")}
        rules = re.sub(r"\b(\d+)([mhd])\b", lambda n: f"{int(n[1]) * shorter[n[2]][0]}{shorter[n[2]][1]}", rules)
    (directory / "alerts.yml").write_text(rules)
    for job, address in zip(config["scrape_configs"], (worker, feed), strict=True):
        job["static_configs"] = [{"targets": [address.removeprefix("http://")] if address else []}]
    return prometheus(directory, config, **options)


def firing(query):
    """Each alert's short name, with its budget if it has one."""
    alerts = (each["metric"] for each in query('ALERTS{alertstate="firing"}'))
    return {(each["alertname"].removeprefix("StreamAlloc"), each.get("budget")) for each in alerts}


@contextmanager
def demo(directory, *flags):
    """Yields the addresses of its worker and its feed."""
    log, worker = directory / "demo.log", f"127.0.0.1:{spare_port()}"
    flags = ["--keep-running", "--http", worker, "--report", str(directory / "demo.html"), *flags]
    process = child_process([*COMMAND, "demo", *flags], log, clean_env())
    try:
        yield worker, wait_for(lambda: re.search(r"feed: http://(\S+)/metrics", log.read_text()), "the demo", 180)[1]
    finally:
        stop_process(process)
    assert process.returncode == 0, log.read_text()
