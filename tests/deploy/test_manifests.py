"""The compose, Docker and Kubernetes files: validated, and their commands run here with addresses and paths mapped."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack

import yaml

from stream_alloc.cli.running import STOP_SECONDS
from stream_alloc.local_kafka.broker import child_process, stop_process
from tests.support.deployment import COMMAND, Deployment, clean_env, run
from tests.support.secured import PASSWORD
from tests.support.services import http_get, own_broker, server, spare_port, tool, wait_for
from tests.support.shared import ROOT


def output(*command, **options):
    return subprocess.run(
        [tool(command[0]), *command[1:]], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True, **options
    ).stdout


def start(stack, command, log, env):
    process = child_process([*map(str, command)], log, clean_env() | env)
    stack.callback(stop_process, process)
    return process


def test_the_dockerfile_passes_hadolint_and_is_not_root():
    assert output("hadolint", "Dockerfile") == ""
    assert 'USER 10001:10001\nEXPOSE 9464\nENTRYPOINT ["stream-alloc"]' in (ROOT / "Dockerfile").read_text()


def test_one_compose_service_builds_the_image_and_its_other_users_never_pull_it():
    services = json.loads(output("docker-compose", "config", "--format", "json"))["services"]
    [builder] = [name for name, each in services.items() if "build" in each]
    users = {name: each for name, each in services.items() if each["image"] == services[builder]["image"]}
    assert users.pop(builder)["pull_policy"] == "build"
    assert set(users) == {"worker", "feed"}
    assert all(each["pull_policy"] == "never" and builder in each["depends_on"] for each in users.values())


def test_the_compose_file_runs(tmp_path):
    services = json.loads(output("docker-compose", "config", "--format", "json"))["services"]
    assert {port["host_ip"] for each in services.values() for port in each.get("ports", ())} == {"127.0.0.1"}
    assert all(re.search(r":v?\d+\.\d+\.\d+$", each["image"]) for each in services.values())
    ports = {port: str(spare_port()) for port in ("9092", "19092", "9093", "1883", "9464", "9465")}
    paths = {"/var/lib/kafka/data": str(tmp_path / "data"), "/mosquitto/data/": f"{tmp_path}/"}
    paths |= {
        mount["target"]: mount["source"]
        for each in services.values()
        for mount in each.get("volumes", ())
        if mount["type"] == "bind"
    }

    def here(text):
        text = re.sub(r"^mosquitto$|\b(kafka|mosquitto|localhost)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(r"\b\d{4,5}\b", lambda match: ports.get(match[0], match[0]), text)
        return re.sub("|".join(paths), lambda match: paths[match[0]], text)

    def command(name):
        return [here(part) for part in services[name]["command"]]

    def env(name):
        return {key: here(value) for key, value in services[name]["environment"].items()}

    def healthy(name):
        program, *arguments = services[name]["healthcheck"]["test"][1:]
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
        for name in ("worker", "feed"):
            start(stack, COMMAND + command(name), tmp_path / f"{name}.log", env(name))
            healthy(name)
        start(stack, command("sample"), tmp_path / "sample.log", {})
        site = Deployment(broker.address, "alloc", tmp_path)
        assert {each["budget"] for each in site.read(count=12)} == {"generated-sale", "generated-items"}
        assert site.read("dead-letters") == []


def test_the_kubernetes_files_run(secured, tmp_path):
    rendered = output("kubectl", "kustomize", "deploy/kubernetes")
    (tmp_path / "all.yaml").write_text(rendered)
    assert "WARN" not in output("kubernetes-validate", "--strict", tmp_path / "all.yaml")
    objects = list(yaml.safe_load_all(rendered))
    data = {each["metadata"]["name"]: each["data"] for each in objects if each["kind"] == "ConfigMap"}
    secret = {
        "username": "admin",
        "password": PASSWORD,
        "ca.pem": secured.files.ca.read_text(),
        "command.key": "k" * 32,
    }
    port = spare_port()

    def launch(kind):
        [pod] = [each["spec"]["template"]["spec"] for each in objects if each["kind"] == kind]
        [container] = pod["containers"]
        mapped = {"kafka:9093": secured.LOGIN, "0.0.0.0:9464": f"127.0.0.1:{port}"}
        for volume, mount in zip(pod["volumes"], container["volumeMounts"], strict=True):
            folder = tmp_path / f"{kind}-{volume['name']}"
            folder.mkdir()
            for name, content in (secret if "secret" in volume else data[volume["configMap"]["name"]]).items():
                (folder / name).write_text(content)
                mapped[f"{mount['mountPath']}/{name}"] = str(folder / name)
        env = {
            key: mapped.get(value, value)
            for key, value in data[container["envFrom"][0]["configMapRef"]["name"]].items()
        }
        env |= {each["name"]: secret[each["valueFrom"]["secretKeyRef"]["key"]] for each in container["env"]}
        return pod, [mapped.get(part, part) for part in container["args"]], env

    with ExitStack() as stack:
        pod, arguments, env = launch("Deployment")
        worker = start(stack, COMMAND + arguments, tmp_path / "worker.log", env)
        _, arguments, env = launch("Job")
        assert run(*arguments, env=env).stdout == "usd-jpy: created\n"
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            url = f"http://127.0.0.1:{port}{pod['containers'][0][probe]['httpGet']['path']}"
            wait_for(lambda url=url: http_get(url)[0] == 200, probe)
    assert worker.returncode == 0
    assert pod["terminationGracePeriodSeconds"] > STOP_SECONDS
