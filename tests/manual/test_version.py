"""One release has one number, wherever it is shown."""

import asyncio
import tomllib

from stream_alloc.kafka.replies import Throttling
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker.metrics import WorkerMetrics
from tests.support.deployment import run
from tests.support.shared import ROOT

RELEASE = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_the_command_and_the_metric_give_the_packages_version():
    assert run("--version").stdout == f"stream-alloc {RELEASE}\n"
    metrics = asyncio.run(WorkerMetrics(Stats(), Throttling(), 1).collect([], 1))
    [[sample]] = [each.samples for each in metrics if each.name == "stream_alloc_build_info"]
    assert (sample.labels, sample.value) == ({"version": RELEASE}, 1)


def test_the_deployments_and_the_manual_name_it():
    for file, words in {
        "docker-compose.yml": "image: stream-alloc:",
        "deploy/kubernetes/kustomization.yaml": "newTag: ",
        "docs/schemas/asyncapi.yaml": "  version: ",
        "docs/operate/recovery.md": "This is release ",
    }.items():
        assert words + RELEASE in (ROOT / file).read_text(), file
