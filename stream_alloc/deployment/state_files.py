"""Files that hold state: an audit's checkpoint, and an export.

Three lines of JSON: what the file is and its version, the contents, and the SHA-256 of those two.
"""

import hashlib
import os
import sys
import tempfile
from pathlib import Path
from typing import ClassVar, TypeVar

from msgspec import MsgspecError, Struct, json

from stream_alloc.core.errors import StreamAllocError, UsageError, quoted


class StateFile(Struct, forbid_unknown_fields=True):
    KIND: ClassVar[str]
    FORMAT: ClassVar[int]


class _Label(Struct):
    file: str
    v: int


S = TypeVar("S", bound=StateFile)


def save(path: Path, contents: StateFile) -> None:
    """The file is replaced whole or not at all, and is on the disk when this returns."""
    lines = json.Encoder().encode_lines([_Label(contents.KIND, contents.FORMAT), contents])
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is not a regular file")
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".stream-alloc-") as directory:
            draft = Path(directory, "draft")
            draft.touch(0o600)
            with draft.open("wb") as file:
                file.writelines((lines, _seal(lines), b"\n"))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        _sync_directory(target.parent)
    except OSError as error:
        raise StreamAllocError(f"can't write {path}: {error.strerror}") from None


def load(path: Path, form: type[S]) -> S:
    try:
        lines = path.read_bytes().splitlines()
        label = json.decode(lines[0], type=_Label)
    except OSError as error:
        raise UsageError(f"can't read {path}: {error.strerror}") from None
    except (IndexError, ValueError, MsgspecError):
        raise UsageError(f"{path} is not a {form.KIND}") from None
    if label.file != form.KIND:
        raise UsageError(f"{path} is a {quoted(label.file)}, not a {form.KIND}")
    if label.v != form.FORMAT:
        raise UsageError(
            f"{path} is in format {label.v}, and this release reads format {form.FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    if len(lines) != 3 or lines[2] != _seal(b"%b\n%b\n" % (lines[0], lines[1])):
        raise UsageError(f"{path} was cut short or altered: its checksum does not match")
    try:
        return json.decode(lines[1], type=form)
    except MsgspecError as error:
        raise UsageError(f"{path} is damaged: {error}") from None


def _seal(lines: bytes) -> bytes:
    return json.encode({"sha256": hashlib.sha256(lines).hexdigest()})


def _sync_directory(directory: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
