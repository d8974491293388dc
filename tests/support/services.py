"""Real Kafka, mosquitto and Prometheus for the tests. In CI a missing one fails; elsewhere it skips."""

import json
import os
import shutil
import socket
import sys
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.local_kafka.broker import Broker, child_process, stop_process
from stream_alloc.local_kafka.download import KAFKA_VERSION, find_java, kafka_libs
from tests.support.shared import skip_if_quick

QUICK_KAFKA = {"log.cleaner.backoff.ms": 300, "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000}
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# A range for each of xdist's workers, and below them one for its controller, or for a run without it.
_FIRST_PORT = int(os.environ.get("STREAM_ALLOC_TEST_PORTS", 21_000))
_ports = iter(range(_FIRST_PORT + 500 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw-1")[2:]), 32_768))


def spare_port():
    """Below the range that the kernel hands out, so that nothing takes it before its server starts."""
    for port in _ports:
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    raise RuntimeError("no port is free")


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def tool(name):
    return shutil.which(name, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin") or missing(
        f"{name} is not installed"
    )


def wait_for(condition, what="the condition", seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def http_get(url):
    """Status and body; status 0 if nothing listens."""
    try:
        with _OPENER.open(url, timeout=15) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def own_broker(directory, settings=None, port=None, **options):
    """For a test that stops or configures Kafka."""
    skip_if_quick("a broker")
    try:
        kafka_libs(), find_java()
    except StreamAllocError as error:
        missing(str(error))
    return Broker(directory, port or spare_port(), QUICK_KAFKA | (settings or {}), **options)


def _docker_runs():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def kafka_address(directory):
    """A given address, else a container where Docker runs, else the product's own broker."""
    skip_if_quick("a broker")
    if address := os.environ.get("STREAM_ALLOC_TEST_KAFKA"):
        yield address
    elif _docker_runs():
        with _container(spare_port()) as address:
            yield address
    else:
        with own_broker(directory) as broker:
            yield broker.address


@contextmanager
def _container(port):
    from testcontainers.core.container import DockerContainer

    settings = QUICK_KAFKA | {
        "node.id": 1,
        "process.roles": "broker,controller",
        "listeners": "PLAINTEXT://:9092,INSIDE://:9094,CONTROLLER://:9093",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},INSIDE://localhost:9094",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "INSIDE",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": "1@localhost:9093",
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
    }
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}").with_bind_ports(9092, ("127.0.0.1", port))
    for key, value in settings.items():
        container.with_env("KAFKA_" + key.upper().replace(".", "_"), str(value))
    with container:
        wait_for(lambda: b"Kafka Server started" in b"".join(container.get_logs()), "Kafka's container", 120)
        yield f"127.0.0.1:{port}"


@contextmanager
def server(command, log, port):
    process = child_process([str(part) for part in command], log)
    try:
        wait_for(lambda: listening(port) or process.poll() is not None, command[0])
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        stop_process(process)


def mosquitto(directory, port, settings="allow_anonymous true"):
    config = directory / "mosquitto.conf"
    user = "user root\n" if os.geteuid() == 0 else ""
    config.write_text(f"{user}max_queued_messages 0\nlistener {port} 127.0.0.1\n{settings}\n")
    return server([tool("mosquitto"), "-c", config], directory / "mosquitto.log", port)


@contextmanager
def prometheus(directory, config, port=None):
    """Yields a function that answers an instant query."""
    port, path = port or spare_port(), directory / "prometheus.yml"
    path.write_text(json.dumps(config))
    command = [tool("prometheus"), f"--config.file={path}", f"--storage.tsdb.path={directory / 'tsdb'}"]

    def query(expression):
        status, body = http_get(f"http://127.0.0.1:{port}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        assert status in (200, 503), body
        return json.loads(body)["data"]["result"] if status == 200 else []

    with server([*command, f"--web.listen-address=127.0.0.1:{port}"], directory / "prometheus.log", port):
        yield query
