"""The manifests: given to a real API server, and their commands run here with addresses and paths mapped."""

import json
import secrets
import shutil
import ssl
from contextlib import ExitStack

import pytest
import yaml

from stream_alloc.cli.running import STOP_SECONDS
from tests.api.servers import TOKENS, client
from tests.deploy.support import attempt, output, start
from tests.support.deployment import COMMAND, run
from tests.support.secured import PASSWORD
from tests.support.services import http_get, server, spare_port, tool, wait_for
from tests.support.shared import ROOT

FOLDER = ROOT / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
KUSTOMIZATION["resources"].append("api.yaml")


@pytest.fixture
def kubectl(tmp_path):
    """The command, aimed at a control plane on loopback. It has no nodes, so pods are admitted and never started."""
    store, peer, api, token = spare_port(), spare_port(), spare_port(), secrets.token_hex()
    store_url, peer_url, key = f"http://127.0.0.1:{store}", f"http://127.0.0.1:{peer}", tmp_path / "accounts.key"
    output("openssl", "genrsa", "-out", key, 2048)
    (tmp_path / "tokens").write_text(f"{token},admin,admin,system:masters\n")
    (tmp_path / "kubeconfig").touch()
    etcd = [
        tool("etcd"),
        f"--data-dir={tmp_path / 'etcd'}",
        f"--listen-client-urls={store_url}",
        f"--advertise-client-urls={store_url}",
        f"--listen-peer-urls={peer_url}",
    ]
    api_server = [
        tool("kube-apiserver"),
        f"--etcd-servers={store_url}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        f"--secure-port={api}",
        f"--cert-dir={tmp_path}",
        f"--token-auth-file={tmp_path / 'tokens'}",
        "--authorization-mode=RBAC",
        "--service-cluster-ip-range=10.0.0.0/24",
        "--service-account-issuer=https://kubernetes.default.svc",
        f"--service-account-key-file={key}",
        f"--service-account-signing-key-file={key}",
    ]
    command = [
        "kubectl",
        f"--kubeconfig={tmp_path / 'kubeconfig'}",
        f"--cache-dir={tmp_path / 'cache'}",
        f"--server=https://127.0.0.1:{api}",
        f"--certificate-authority={tmp_path / 'apiserver.crt'}",
        f"--token={token}",
        "--namespace=trial",
        "--warnings-as-errors",
    ]
    with server(etcd, tmp_path / "etcd.log", store), server(api_server, tmp_path / "api.log", api):
        wait_for(lambda: attempt(*command, "get", "--raw=/readyz").returncode == 0, "the API server", 120)
        yield command


@pytest.mark.deployment
def test_an_api_server_accepts_the_manifests_and_their_pods_as_restricted(kubectl, tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "manifests")
    (folder / "kustomization.yaml").write_text(yaml.safe_dump(KUSTOMIZATION))
    output(*kubectl, "create", "namespace", "trial")
    levels = (f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn"))
    output(*kubectl, "label", "namespace", "trial", *levels)
    output(*kubectl, "create", "serviceaccount", "default")
    applied = json.loads(output(*kubectl, "apply", "--validate=strict", "-k", folder, "-o", "json"))["items"]
    kinds = sorted(each["kind"] for each in applied)
    assert kinds == sorted(["ConfigMap", "Deployment", "Service"] * 2 + ["Job", "PodDisruptionBudget"])

    def create_pod(name, spec):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}
        return attempt(*kubectl, "create", "-f", "-", input=json.dumps(pod))

    # The level is enforced on pods alone, and no controller runs here to make them.
    for workload in (each for each in applied if "template" in each.get("spec", ())):
        name, spec = workload["metadata"]["name"], workload["spec"]["template"]["spec"]
        admitted, lax = create_pod(name, spec), create_pod("lax", spec | {"securityContext": {}})
        assert (admitted.stdout, admitted.stderr) == (f"pod/{name} created\n", "")
        assert 'forbidden: violates PodSecurity "restricted' in lax.stderr


def test_the_kubernetes_files_run(secured, tmp_path):
    objects = [each for name in KUSTOMIZATION["resources"] for each in yaml.safe_load_all((FOLDER / name).read_text())]
    data = {
        each["name"]: dict(literal.split("=") for literal in each.get("literals", ()))
        | {name: (FOLDER / name).read_text() for name in each.get("files", ())}
        for each in KUSTOMIZATION["configMapGenerator"]
    }
    secret = {
        "username": "admin",
        "password": PASSWORD,
        "ca.pem": secured.files.ca.read_text(),
        "command.key": "k" * 32,
        "api.pem": secured.files.server.read_text(),
        "api.token": TOKENS["full"],
    }
    port, api_port = spare_port(), spare_port()

    def launch(role):
        templates = {
            each["metadata"]["name"]: each["spec"]["template"] for each in objects if "template" in each["spec"]
        }
        pod = templates[f"stream-alloc-{role}"]["spec"]
        [container] = pod["containers"]
        mapped = {"kafka:9093": secured.LOGIN, "0.0.0.0:9464": f"127.0.0.1:{port}"}
        mapped["0.0.0.0:9480"] = f"127.0.0.1:{api_port}"
        for volume, mount in zip(pod["volumes"], container["volumeMounts"], strict=True):
            folder = tmp_path / f"{role}-{volume['name']}"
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
        pod, arguments, env = launch("worker")
        worker = start(stack, COMMAND + arguments, tmp_path / "worker.log", env)
        _, arguments, env = launch("apply")
        assert run(*arguments, env=env).stdout == "usd-jpy: created\n"
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            url = f"http://127.0.0.1:{port}{pod['containers'][0][probe]['httpGet']['path']}"
            wait_for(lambda url=url: http_get(url)[0] == 200, probe)
        api_pod, arguments, env = launch("api")
        api = start(stack, COMMAND + arguments, tmp_path / "api.log", env)
        wait_for(lambda: "serving" in (tmp_path / "api.log").read_text(), "the API")
        trust = ssl.create_default_context(cafile=secured.files.ca)
        with client(f"https://127.0.0.1:{api_port}", TOKENS["full"], verify=trust) as http:
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                assert http.get(api_pod["containers"][0][probe]["httpGet"]["path"]).status_code == 200
            assert http.patch("/v1/budgets/usd-jpy", json={"amount": "5"}).is_success
    assert worker.returncode == api.returncode == 0
    assert min(each["terminationGracePeriodSeconds"] for each in (pod, api_pod)) > STOP_SECONDS
