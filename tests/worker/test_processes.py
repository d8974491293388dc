"""`run --processes`, and the session timeout that `run` chooses."""

import json
import os
import re
import signal
import subprocess

import psutil
import pytest

from tests.support.deployment import Deployment
from tests.support.secured import PASSWORD
from tests.support.services import http_get, tool, wait_for

STREAMS = [f"s{number}" for number in range(16)]
BUDGETS = {name: {"kind": "knapsack", "amount": 1000, "low": 1, "high": 20} for name in STREAMS}


def offer(site, round):
    site.produce({"stream": name, "id": f"{name}-{round}", "value": 20, "weight": 1} for name in STREAMS)


def children(supervisor):
    """The latest pid of each process."""
    return {number: int(pid) for number, pid in re.findall(r"process (\d) has pid (\d+)", supervisor.log)}


def owners(supervisor):
    """The process of each restored partition, in the order of the partitions."""
    return [key[2] for key, ready in sorted(supervisor.metrics().items()) if key[0] == "partition_ready" and ready]


def share_partitions(supervisor):
    supervisor.ready()
    wait_for(lambda: sorted(owners(supervisor)) == ["0", "0", "1", "1"], "two partitions each")


def members(site):
    group = site.topic("workers")
    return site.admin.describe_consumer_groups([group])[group].result().members


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_processes_share_the_work_and_a_dead_one_is_replaced_without_waiting_for_its_session(site):
    site.apply(BUDGETS, "--partitions", 4)
    # Longer than any wait below, so only the supervisor can have taken the dead process out of the group.
    supervisor = site.start("run", "--processes", 2, "--session-timeout", 300)
    share_partitions(supervisor)
    offer(site, 1)
    site.read(count=16)

    def accepted():
        return [supervisor.metrics()["decisions_total", "accept", process] for process in "01"]

    wait_for(lambda: sum(accepted()) == 16, "the counters")
    assert min(accepted()) > 0
    assert sorted(key[1] for key in supervisor.metrics() if key[0] == "utilization_ratio") == sorted(STREAMS)
    scrape = http_get(supervisor.url + "/metrics")[1]
    subprocess.run([tool("promtool"), "check", "metrics"], input=scrape, text=True, check=True)
    assert len(re.findall("^process_cpu_seconds_total", scrape, re.M)) == 3

    before = children(supervisor)
    os.kill(before["0"], signal.SIGKILL)
    offer(site, 2)
    wait_for(lambda: children(supervisor)["0"] != before["0"], "a replacement")
    assert http_get(supervisor.url + "/healthz")[0] == 200
    share_partitions(supervisor)
    offer(site, 3)
    site.read(count=48)
    assert children(supervisor)["1"] == before["1"]

    supervisor.stop()
    assert sorted((each["id"], each["seq"]) for each in site.read()) == sorted(
        (f"{name}-{round}", round) for name in STREAMS for round in (1, 2, 3)
    )
    assert all(map(gone, children(supervisor).values()))
    assert members(site) == []
    messages = [json.loads(line)["message"] for line in supervisor.log.splitlines()]
    assert "process 0 was killed by signal 9; it will be replaced in 0 s" in messages
    assert any(message.startswith("process 1: assigned partitions") for message in messages)


@pytest.mark.long
def test_a_frozen_process_holds_up_no_scrape_and_is_replaced(site):
    site.apply(BUDGETS, "--partitions", 4)
    supervisor = site.start("run", "--processes", 2, "--session-timeout", 300)
    share_partitions(supervisor)
    frozen = children(supervisor)["0"]
    os.kill(frozen, signal.SIGSTOP)
    # Scrapes that each waited for it in vain would outlast it.
    assert [owners(supervisor) for _ in range(6)] == [["1", "1"]] * 6
    assert not gone(frozen)
    wait_for(lambda: gone(frozen), "its end")
    offer(site, 1)
    assert len(site.read(count=16)) == 16
    assert "process 0 has stopped answering" in supervisor.log
    wait_for(lambda: children(supervisor)["0"] != frozen, "a replacement")
    supervisor.stop()


def test_children_log_in_as_their_supervisor_does_and_stop_cleanly_when_it_is_killed(secured, tmp_path):
    login = ["--bootstrap", secured.LOGIN, "--tls-ca", secured.files.ca]
    login += ["--sasl-mechanism", "SCRAM-SHA-256", "--sasl-username", "admin"]
    with Deployment(secured.OPEN, "supervised", tmp_path, {"STREAM_ALLOC_SASL_PASSWORD": PASSWORD}) as site:
        site.apply(BUDGETS, "--partitions", 2, *login)
        supervisor = site.start("run", "--processes", 2, "--session-timeout", 300, *login).ready()
        assert len(members(site)) == 2
        supervisor.kill()
        wait_for(lambda: all(map(gone, children(supervisor).values())), "the children to end")
        assert members(site) == []
        assert "Traceback" not in supervisor.log


def test_an_error_that_ends_every_process_ends_the_command_as_it_would_one_worker(site):
    site.apply(BUDGETS, "--partitions", 4, env={"STREAM_ALLOC_COMMAND_KEY": "k" * 32})
    alone, supervisor = site.start("run"), site.start("run", "--processes", 2)
    alone.fails_with("a key that this process lacks", status=2)
    supervisor.fails_with(alone.log.splitlines()[-1], status=2)
