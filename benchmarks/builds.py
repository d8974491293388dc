"""The other contenders, built once into the user's cache. Run this module to build them all ahead of time."""

import hashlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from platformdirs import user_cache_path

RELEASE = "05dc86a"
ROOT = Path(__file__).parent.parent
PEERS = ROOT / "benchmarks/peers"
CACHE = user_cache_path("stream-alloc") / "benchmarks"


class Unavailable(Exception):
    """This machine can't build a contender."""


def cached(name, inputs, build):
    """The folder that `build` has filled for these inputs."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    if not (folder / "built").exists():
        print(f"building {name}", file=sys.stderr)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            build(folder)
        except (OSError, subprocess.CalledProcessError) as error:
            raise Unavailable(f"{name} could not be built: {error}") from None
        (folder / "built").touch()
    return folder


def _run(*command, **options):
    return subprocess.run(command, check=True, **options)


def _venv(name, python):
    requirements = PEERS / f"{name}.txt"

    def build(folder):
        _run(python, "-m", "venv", folder)
        _run(folder / "bin/pip", "install", "-q", "-r", requirements)

    return cached(name, (requirements.read_text(), os.path.realpath(python)), build) / "bin/python"


def _python_from(minor):
    """This interpreter if it is new enough, or else one on the PATH or from pyenv."""
    on_path = [shutil.which(f"python3.{each}") for each in range(minor, minor + 4)]
    check = f"import sys; assert sys.version_info >= (3, {minor}); print(sys._base_executable)"
    for python in filter(None, [sys.executable, *on_path, *sorted(Path.home().glob(".pyenv/versions/*/bin/python"))]):
        if found := subprocess.run([python, "-c", check], capture_output=True, text=True).stdout.strip():
            return found
    raise Unavailable(f"it needs Python 3.{minor} or later")


def _archive(commit):
    return _run("git", "archive", commit, cwd=ROOT, stdout=subprocess.PIPE).stdout


def _install(archive, folder, *flags, plain=False):
    with tempfile.TemporaryDirectory() as source:
        _run("tar", "x", "-C", source, input=archive)
        env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-warn-conflicts", "--target", folder]
        _run(*install, *flags, ".", cwd=source, env=env | {"STREAM_ALLOC_PURE": "1" if plain else ""})


def release():
    """The environment in which the command runs the released code: compiled, with the libraries that it locked."""

    def build(folder):
        _install(_archive(RELEASE), folder, "--constraint", "constraints.txt")

    return {"PYTHONPATH": str(cached(RELEASE, sys.version, build))}


def package(commit=None, plain=False):
    """A folder with a commit's package as it is shipped, or this tree's, and none of its libraries."""
    if commit:
        archive = _archive(commit)
    else:
        parts = ("stream_alloc", "setup.py", "pyproject.toml", "README.md", "LICENSE")
        archive = _run("tar", "c", "--exclude=__pycache__", *parts, cwd=ROOT, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        names = sorted(each.name for each in files if each.isfile() and each.name.startswith(("stream_alloc", "setup")))
        sources = [(name, files.extractfile(name).read()) for name in names]

    def build(folder):
        _install(archive, folder, "--no-deps", plain=plain)
        if not plain and not any(folder.rglob("*.so")):
            raise Unavailable(f"{commit or 'this tree'} does not compile; `pip install -v .` says why")

    return cached("package", (sources, plain, sys.version), build)


def quix():
    return [_venv("quix", _python_from(11)), PEERS / "on_quix.py"]


def flechtwerk():
    # It installs on 3.12 too, but can't be imported on 3.12.1.
    return [_venv("flechtwerk", _python_from(13)), PEERS / "on_flechtwerk.py"]


def kafka_streams():
    project = PEERS / "streams"

    def build(folder):
        shutil.copytree(project, folder, dirs_exist_ok=True)
        _run("mvn", "-q", "-B", "compile", "dependency:copy-dependencies", cwd=folder, stdout=sys.stderr)

    sources = [path.read_text() for path in (project / "pom.xml", *sorted(project.rglob("*.java")))]
    target = cached("kafka-streams", sources, build) / "target"
    return ["java", "-cp", f"{target}/classes:{target}/dependency/*", "Knapsack"]


def copy_loop():
    return [sys.executable, PEERS / "copy_loop.py"]


if __name__ == "__main__":
    for contender in (kafka_streams, quix, flechtwerk, release):
        contender()
