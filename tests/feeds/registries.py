"""Schema registries on loopback: Apicurio's own build, and a stand-in that can also fail."""

import base64
import json
import shutil
import ssl
import subprocess
import tarfile
import threading
import uuid
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

from stream_alloc.local_kafka.broker import child_process
from tests.support.services import http_get, listening, spare_port, wait_for

APICURIO = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


@contextmanager
def apicurio(folder):
    if not shutil.which("mvn"):
        pytest.skip("Apicurio Registry is fetched with Maven")
    fetch = ["mvn", "-q", "-B", "dependency:copy", f"-Dartifact={APICURIO}", f"-DoutputDirectory={folder}"]
    subprocess.run(fetch, cwd=folder, check=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    port, [jar] = spare_port(), folder.glob("*-runner.jar")
    command = ["java", "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-jar", str(jar)]
    server, url = child_process(command, folder / "log"), f"http://127.0.0.1:{port}/apis/ccompat/v6"
    try:
        wait_for(lambda: listening(port) and http_get(f"{url}/subjects")[0] == 200, "Apicurio", 120)
        yield url
    finally:
        server.kill()
        server.wait()


class StandIn(ThreadingHTTPServer):
    """As Confluent's does, it gives a compiled Protobuf schema only if asked for that form."""

    def __init__(self, login=None, certificates=None):
        super().__init__(("127.0.0.1", 0), Request)
        self.url = f"{'https' if certificates else 'http'}://127.0.0.1:{self.server_port}"
        self.login = login and f"Basic {base64.b64encode(login.encode()).decode()}"
        self.schemas, self.subjects = [], {}
        self.contexts = {}  # for a subject, schemas by ids of its own
        self.asked = []
        self.troubles = iter(())  # answers to give in place of the next ones
        if certificates:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificates.ca)
            context.load_cert_chain(certificates.server)
            context.verify_mode = ssl.CERT_REQUIRED
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def answer(self, path, query, body):
        self.asked.append(path)
        match [unquote(part) for part in path.strip("/").split("/")]:
            case ["subjects", subject, *_] if body:
                schema = {key: body[key] for key in ("schema", "schemaType", "references") if body.get(key)}
                self.schemas += [schema] * (schema not in self.schemas)
                versions, id = self.subjects.setdefault(subject, []), self.schemas.index(schema) + 1
                versions += [id] * (id not in versions)
                return 200, self.record(id, "serialized") | {"subject": subject, "version": versions.index(id) + 1}
            case ["subjects", subject, "versions", version]:
                return 200, self.record(self.subjects[subject][int(version) - 1], query)
            case ["schemas", "ids" | "guids" as kind, id]:
                id = int(id) if kind == "ids" else uuid.UUID(id).int
                context = self.contexts.get(parse_qs(query).get("subject", [None])[0])
                if id in (context or ()):
                    return 200, context[id]
                if context is None and 0 < id <= len(self.schemas):
                    return 200, self.record(id, query)
                return 404, {"error_code": 40403, "message": f"Schema {id} not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def record(self, id, query):
        schema = self.schemas[id - 1] | {"id": id, "guid": str(uuid.UUID(int=id))}
        withheld = schema.get("schemaType") == "PROTOBUF" and "serialized" not in query
        return schema | {"schema": "// its source"} if withheld else schema


class Request(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url, login = self.server, urlsplit(self.path), self.headers["Authorization"]
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        refusal = (401, {"error_code": 401, "message": f"no: {login}"}) if login != registry.login else None
        status, reply = refusal or next(registry.troubles, None) or registry.answer(url.path, url.query, body)
        with suppress(ConnectionError):
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
