"""The Dockerfile's steps, run by buildah in a chroot, on the bases that stand_in_bases.sh makes."""

import json
import os
import re
import ssl
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.deploy.support import output, start
from tests.feeds.registries import StandIn
from tests.feeds.test_registry import framed, raw_topic
from tests.support.services import spare_port, tool
from tests.support.shared import ROOT

# The build reaches this machine's package index, and may be told to compile sooner.
PASSED_ON = ("PIP_INDEX_URL", "MYPYC_OPT_LEVEL")


@pytest.fixture
def buildah(tmp_path):
    """The command, with a store of its own, in which the stand-ins have the names of the real bases."""
    command = ["buildah", "--storage-driver=vfs", f"--root={tmp_path / 'store'}", f"--runroot={tmp_path / 'run'}"]
    for image in re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.M):
        base, variant = output(*command, "from", "scratch").strip(), "slim" if "slim" in image else "full"
        output(*command, "copy", base, Path(os.environ["STREAM_ALLOC_TEST_BASES"], variant), "/")
        env = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin"}
        if variant == "full":
            output(*command, "copy", base, ssl.get_default_verify_paths().cafile, "/trusted.pem")
            env |= {"PIP_CERT": "/trusted.pem"} | {key: os.environ[key] for key in PASSED_ON if key in os.environ}
        output(*command, "config", *(f"--env={key}={value}" for key, value in env.items()), base)
        output(*command, "commit", "--rm", base, f"docker.io/library/{image}")
    yield command
    output(*command, "rm", "--all")
    output(*command, "rmi", "--all")


@pytest.mark.deployment
@pytest.mark.timeout(1800)
def test_the_image_is_compiled_and_decides_a_registrys_record_as_its_own_user(buildah, site, tmp_path):
    output(*buildah, "build", "--isolation=chroot", "--pull-never", "--tag=stream-alloc", ".")
    config = json.loads(output(*buildah, "inspect", "stream-alloc"))["OCIv1"]["config"]
    container = output(*buildah, "from", "--pull-never", "stream-alloc").strip()
    env = site.env | {"STREAM_ALLOC_HTTP": f"127.0.0.1:{spare_port()}"}
    inside = [*buildah[1:], "run", "--isolation=chroot", *(f"--env={key}={value}" for key, value in env.items())]
    inside += [f"--volume={ROOT / 'examples/budgets.toml'}:/budgets.toml:ro", container, "--"]

    where = "import stream_alloc.core.money as module; print(module.__file__)"
    assert output("buildah", *inside, "python", "-c", where).strip().endswith(".so")
    assert output("buildah", *inside, *config["Entrypoint"], "apply", "/budgets.toml") == "usd-jpy: created\n"
    output("buildah", *inside, "python", "-c", "from stream_alloc.kafka.tokens import *; MskIam('eu-west-1', '')")
    source = raw_topic(site)
    site.produce([{"raw": {"key": "USDJPY", "value": framed(1, b"\0\x08\xaa\1")}}], topic="raw")  # 170
    with StandIn() as registry:  # as source, the schema needs Protobuf's compiler
        registry.schemas.append({"schemaType": "PROTOBUF", "schema": 'syntax="proto3"; message Q { int32 price = 1; }'})
        feeding = ["feed", source, "--schema-registry", registry.url, "--until-end"]
        output("buildah", *inside, *config["Entrypoint"], *feeding)
    with ExitStack() as stack:
        command = [tool("buildah"), *inside, *config["Entrypoint"], *config["Cmd"]]
        runner = psutil.Process(start(stack, command, tmp_path / "worker.log", {}).pid)
        [decision] = site.read(count=1)
        [worker] = [each for each in runner.children(recursive=True) if each.name() == "stream-alloc"]
        assert {*worker.uids(), *worker.gids()} == {10001}
        worker.terminate()
        assert runner.wait(30) == 0
    # At `high` the rule sells everything.
    assert (decision["action"], decision["amount"]) == ("sell", "1000000.00")
