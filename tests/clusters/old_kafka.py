"""The tests of the client and the worker, on the oldest Kafka that is supported.

python -m tests.clusters.old_kafka [pytest's arguments]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import platformdirs

from tests.support.services import tool
from tests.support.shared import ROOT

OLDEST = "3.3.2"


def kafka_release(version):
    """The folder of that release's jars, which Maven fetches once."""
    libs = platformdirs.user_cache_path("stream-alloc") / f"kafka-{version}"
    if not libs.exists():
        wanted = (("org.apache.kafka", "kafka_2.13", version), ("org.slf4j", "slf4j-simple", "1.7.36"))
        named = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>".format
        dependencies = "".join(f"<dependency>{named(*each)}</dependency>" for each in wanted)
        libs.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=libs.parent) as scratch:
            Path(scratch, "pom.xml").write_text(
                f"<project><modelVersion>4.0.0</modelVersion>{named('test', 'old-kafka', 1)}"
                f"<dependencies>{dependencies}</dependencies></project>"
            )
            copy = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=libs"]
            subprocess.run([tool("mvn"), "-q", "-B", *copy], cwd=scratch, check=True)
            Path(scratch, "libs").rename(libs)
    return libs


if __name__ == "__main__":
    tests = sys.argv[1:] or ["tests/kafka", "tests/worker"]
    env = os.environ | {"STREAM_ALLOC_KAFKA_LIBS": str(kafka_release(OLDEST))}
    sys.exit(subprocess.call([sys.executable, "-m", "pytest", *tests], cwd=ROOT, env=env))
