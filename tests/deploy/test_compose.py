"""The compose file: read by Compose itself, and its commands run here with addresses and paths mapped."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml

from tests.api.servers import TOKENS, client
from tests.deploy.support import attempt, output, start
from tests.support.deployment import COMMAND, Deployment, run
from tests.support.services import own_broker, server, spare_port, tool, wait_for
from tests.support.shared import ROOT

TEXT = (ROOT / "docker-compose.yml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]


def mounted_files():
    volumes = (volume for each in SERVICES.values() for volume in each.get("volumes", ()))
    return [volume.split(":")[:2] for volume in volumes if volume.startswith("./")]


@pytest.mark.deployment
def test_compose_accepts_the_file_and_refuses_a_misspelt_one():
    config = output("docker-compose", "--profile", "api", "config", "--format", "json")
    assert json.loads(config)["services"].keys() == SERVICES.keys()
    misspelt = attempt("docker-compose", "-f", "-", "config", input=TEXT.replace("cap_drop", "cap_dorp"))
    assert misspelt.returncode != 0
    assert "cap_dorp" in misspelt.stderr


def test_ports_are_on_loopback_images_are_pinned_and_mounted_files_exist():
    assert {port.split(":")[0] for each in SERVICES.values() for port in each.get("ports", ())} == {"127.0.0.1"}
    assert all(re.search(r":v?\d+\.\d+\.\d+$", each["image"]) for each in SERVICES.values())
    assert all((ROOT / source).exists() for source, _ in mounted_files())


def test_one_compose_service_builds_the_image_and_its_other_users_never_pull_it():
    [builder] = [name for name, each in SERVICES.items() if "build" in each]
    users = {name: each for name, each in SERVICES.items() if each["image"] == SERVICES[builder]["image"]}
    assert users.pop(builder)["pull_policy"] == "build"
    assert set(users) == {"worker", "feed", "api"}
    assert all(each["pull_policy"] == "never" and builder in each["depends_on"] for each in users.values())


def test_the_compose_file_runs(tmp_path):
    ports = {port: str(spare_port()) for port in ("9092", "19092", "9093", "1883", "9464", "9465", "9480")}
    paths = {"/var/lib/kafka/data": str(tmp_path / "data"), "/mosquitto/data/": f"{tmp_path}/"}
    paths |= {target: str(ROOT / source) for source, target in mounted_files()}

    def here(text):
        text = re.sub(r"^mosquitto$|\b(kafka|mosquitto|localhost)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(r"\b\d{4,5}\b", lambda match: ports.get(match[0], match[0]), text)
        return re.sub("|".join(paths), lambda match: paths[match[0]], text)

    def command(name):
        return [here(part) for part in SERVICES[name]["command"]]

    def env(name):
        given = SERVICES[name]["environment"].items()
        return {key: here(value).replace("${STREAM_ALLOC_API_TOKEN:-}", TOKENS["full"]) for key, value in given}

    def healthy(name):
        program, *arguments = SERVICES[name]["healthcheck"]["test"][1:]
        check = [sys.executable if program == "python" else tool(program), *map(here, arguments)]
        wait_for(lambda: subprocess.run(check, capture_output=True).returncode == 0, f"{name} to be healthy")

    settings = {key[6:].lower().replace("_", "."): value for key, value in env("kafka").items()}
    (tmp_path / "mosquitto.conf").write_text(here((ROOT / "deploy/compose/mosquitto.conf").read_text()))
    with ExitStack() as stack:
        broker = stack.enter_context(own_broker(tmp_path, settings, int(ports["9092"])))
        stack.enter_context(
            server([tool("mosquitto"), "-c", tmp_path / "mosquitto.conf"], tmp_path / "log", int(ports["1883"]))
        )
        healthy("mosquitto")
        run(*command("apply"), env=env("apply"))
        for name in ("worker", "feed", "api"):
            start(stack, COMMAND + command(name), tmp_path / f"{name}.log", env(name))
            healthy(name)
        start(stack, command("sample"), tmp_path / "sample.log", {})
        site = Deployment(broker.address, "alloc", tmp_path)
        assert {each["budget"] for each in site.read(count=12)} == {"generated-sale", "generated-items"}
        assert site.read("dead-letters") == []
        with client(here("http://127.0.0.1:9480"), TOKENS["full"]) as http:
            assert http.get("/v1/budgets/generated-sale").json()["status"]["seq"] > 0
