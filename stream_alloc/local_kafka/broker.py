"""A real Apache Kafka node on loopback, in KRaft mode, as a child process."""

import base64
import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final, Self

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.local_kafka.download import find_java, kafka_libs

HOST: Final = "127.0.0.1"
_SET_PARENT_DEATH_SIGNAL: Final = 1
_STARTED: Final = b"Kafka Server started"


def free_port(preferred: int = 0) -> int:
    try:
        listener = socket.create_server((HOST, preferred))
    except OSError:
        listener = socket.create_server((HOST, 0))
    with listener:
        return int(listener.getsockname()[1])


def new_cluster_id() -> str:
    return "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]  # never starts like a flag


def child_process(
    command: Sequence[str], log: Path, env: Mapping[str, str] | None = None, stdin: int = subprocess.DEVNULL
) -> subprocess.Popen[bytes]:
    """Start a process that Ctrl-C doesn't reach, so that its parent decides the order of stopping."""
    # On Linux it also can't outlive a parent that is killed.
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            stdin=stdin,
            stdout=output,
            stderr=output,
            env=env,
            start_new_session=True,
            preexec_fn=(lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)) if prctl else None,
        )


def stop_process(process: subprocess.Popen[bytes], seconds: float = 30) -> None:
    process.terminate()
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Broker:
    """`settings` override Kafka's; a cluster's nodes share `cluster_id` and name each other there.

    `classpath` lists the jars and class folders to run, in place of the pinned Kafka.
    """

    def __init__(
        self,
        directory: Path,
        port: int,
        settings: Mapping[str, object] | None = None,
        cluster_id: str | None = None,
        format_options: Sequence[str] = (),
        classpath: Sequence[Path] = (),
    ) -> None:
        self.directory = directory.resolve()
        self.port = port
        self.address = f"{HOST}:{port}"
        self.log = self.directory / "kafka.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._settings = settings or {}
        self._classpath = classpath
        self._format = ["--cluster-id", cluster_id or new_cluster_id(), *format_options]

    def __enter__(self) -> Self:
        try:
            self.launch()
            self.wait_until_ready()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()

    def launch(self) -> None:
        try:
            socket.create_server((HOST, self.port)).close()
        except OSError as error:
            raise StreamAllocError(
                f"can't use port {self.port} ({os.strerror(error.errno or 0)}). "
                "If Kafka is running there, use that one; otherwise set --port"
            ) from None
        java = [find_java(), "-Xmx1g", "-XX:MaxGCPauseMillis=20"]
        java += ["-cp", os.pathsep.join(map(str, self._classpath or [kafka_libs() / "*"]))]
        java += ["-Djava.net.preferIPv4Stack=true", "-Dorg.slf4j.simpleLogger.showDateTime=true"]
        java += ["-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS"]
        self.directory.mkdir(parents=True, exist_ok=True)
        properties = self.directory / "server.properties"
        properties.write_text("".join(f"{key}={_escaped(value)}\n" for key, value in self._properties().items()))
        if not (self.directory / "data" / "meta.properties").exists():
            tool = [
                *java,
                "-XX:TieredStopAtLevel=1",
                "kafka.tools.StorageTool",
                "format",
                "-c",
                str(properties),
            ]
            result = subprocess.run([*tool, *self._format], capture_output=True, text=True)
            if result.returncode:
                raise StreamAllocError(f"can't format {self.directory}: {(result.stdout + result.stderr)[-400:]}")
        self.log.write_bytes(b"")
        self.process = child_process([*java, "kafka.Kafka", str(properties)], self.log)

    def wait_until_ready(self, seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while _STARTED not in (output := self.log.read_bytes()):
            if self.process is None or self.process.poll() is not None or time.monotonic() > deadline:
                causes = [line for line in output.decode(errors="replace").splitlines() if "Exception" in line]
                raise StreamAllocError(f"Kafka did not start: {' '.join(causes[:1])[:300]} (see {self.log})")
            time.sleep(0.1)

    def stop(self) -> None:
        if self.process:
            stop_process(self.process)

    def _properties(self) -> dict[str, object]:
        controller = f"{HOST}:{free_port()}"
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": (self.directory / "data").as_posix(),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 3,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 3,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 32 << 20,
            **self._settings,
        }


def _escaped(value: object) -> str:
    """Java reads properties files as Latin-1, with escapes for UTF-16 units."""
    units = str(value).encode("utf-16-be")
    codes = (int.from_bytes(units[at : at + 2]) for at in range(0, len(units), 2))
    return "".join(chr(code) if 32 <= code < 127 and chr(code) != "\\" else f"\\u{code:04x}" for code in codes)
