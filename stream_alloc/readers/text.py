"""A saved file as text, whatever its compression and encoding."""

import codecs
import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Final, TextIO

from stream_alloc.core.errors import StreamAllocError, UsageError, quoted
from stream_alloc.readers.archives import open_bytes

LINE_CHARS: Final = 16 << 20
_CODE_PAGES: Final = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman"),
)
_CHUNK: Final = 1 << 20


@dataclass(frozen=True, slots=True)
class Origin:
    """What a CSV was converted from."""

    form: str
    headed: bool = True  # the first row is known to be the header
    columns: dict[str, str] = field(default_factory=dict)  # what the format itself says, as --map would
    notes: tuple[str, ...] = ()
    unreadable: dict[int, str] = field(default_factory=dict)  # the types of such columns


class TextFile:
    """Can be read any number of times. `guessed` says that the encoding is a code page taken on likelihood."""

    def __init__(self, path: Path, name: str, encoding: str | None = None, known_words: Sequence[str] = ()) -> None:
        self.name = name
        self.guessed = False
        self.origin: Origin | None = None
        self._path = path
        self._raw: IO[bytes] | None = None
        with open_bytes(path, name) as (_, stream):
            self._first_seen = path.stat()
            self.encoding = self._detect(stream, encoding, known_words)

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        with open_bytes(self._path, self.name) as (self._raw, stream):
            encoding = "utf-8" if self.origin else self.encoding
            try:
                yield io.TextIOWrapper(stream, encoding, "replace" if self.guessed else "strict", newline="")
            except UnicodeError as error:
                raise UsageError(f"{self.name} is not valid {self.encoding} ({error}); set --encoding") from None

    def converted(self, table: Path, origin: Origin) -> "TextFile":
        """From now on, read the CSV that was made of it."""
        self._path, self._first_seen, self.origin = table, table.stat(), origin
        return self

    def unclear(self, line: int, name: str) -> UsageError:
        return UsageError(
            f"{self.name} is not UTF-8, so the name on line {line} may not be {quoted(name)}; "
            f"save it as UTF-8, or set --encoding (perhaps {self.encoding})"
        )

    def check_unchanged(self) -> None:
        """A file that was removed or renamed over is still whole for whoever has it open."""
        with suppress(FileNotFoundError):
            then, now = self._first_seen, self._path.stat()
            if now.st_ino == then.st_ino and (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns):
                raise StreamAllocError(f"{self.name} changed while it was being sent; feed a copy of it")

    def share_read(self) -> float:
        return self._raw.tell() / max(1, self._first_seen.st_size) if self._raw and not self._raw.closed else 1.0

    def _detect(self, stream: IO[bytes], given: str | None, known_words: Sequence[str]) -> str:
        chunk = stream.read(_CHUNK)
        if (marked := json.detect_encoding(chunk)) in ("utf-8-sig", "utf-16", "utf-32"):  # by a byte order mark
            return marked
        if given:
            try:
                "".encode(given)
                return codecs.lookup(given).name
            except LookupError:
                raise UsageError(f"--encoding {quoted(given)} is not known; try utf-8 or cp1252") from None
        for encoding, high_bytes in (("utf-16-le", chunk[1:2000:2]), ("utf-16-be", chunk[0:2000:2])):
            if high_bytes.count(0) * 2 > len(high_bytes):
                return encoding
        if b"\0" in chunk[:2000].rstrip(b"\0"):
            raise UsageError(f"{self.name} is not text, a workbook or Parquet; save it as one of those")
        decoder, unbroken = codecs.getincrementaldecoder("utf-8")(), 0
        legacy = b""
        while chunk:
            unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
            if unbroken > LINE_CHARS:
                raise UsageError(f"{self.name} has a line of more than {LINE_CHARS >> 20} MiB")
            following = stream.read(_CHUNK)
            try:
                if not legacy:
                    decoder.decode(chunk, final=not following)
            except UnicodeDecodeError:
                legacy = chunk
            chunk = following
        return self._code_page(legacy, known_words) if legacy else "utf-8"

    def _code_page(self, sample: bytes, known_words: Sequence[str]) -> str:
        from charset_normalizer import from_bytes

        words = [word for word in known_words if not word.isascii()]
        found = {page: sum(word in sample.decode(page, "replace") for word in words) for page in _CODE_PAGES}
        best = max(found, key=found.__getitem__)
        if found[best]:
            return best
        self.guessed = True
        lines = b"\n".join(line for line in sample.splitlines()[:5000] if not line.isascii())
        likely = [match.encoding for match in from_bytes(lines, cp_isolation=list(_CODE_PAGES))]
        # Western text is the commonest, and too short a sample looks like anything.
        western = sum(byte > 127 for byte in lines) * 4 < len(lines) and b"\x81" not in lines
        return "cp1252" if western or not likely else likely[0]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Puts a file's name before what is wrong with it."""
    try:
        yield
    except UsageError as error:
        raise (error if name in str(error) else UsageError(f"{name}: {error}")) from None
