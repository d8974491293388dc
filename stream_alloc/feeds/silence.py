"""How long a live source has given no event, and what it has said instead."""

import re
import time
from collections.abc import Iterable
from typing import Final

from stream_alloc.core.errors import printable

_KEPT: Final = 4  # the first, among which a refusal usually is, and the last
_NAMED_SECRET: Final = re.compile(r'(?:key|secret|token|pass|sign)\w*(?:"\s*:\s*"|=)([^"&]+)', re.I)
_LIKE_A_TOKEN: Final = re.compile(r"(?=[\w+/=-]*\d)[\w+/=-]{24,}")


class Silence:
    def __init__(self, limit: float | None = None, password: str | None = None, sent: Iterable[str] = ()) -> None:
        """A source may quote what we `sent` it, secrets and all."""
        self.limit = limit
        self._secrets = [password, *(secret for text in sent for secret in _NAMED_SECRET.findall(text))]
        self.begin(confirmed=True)

    def begin(self, confirmed: bool) -> None:
        """On connecting. Where the protocol has `confirmed` our subscription, to say nothing is no fault."""
        self._since, self._delivers, self._confirmed = time.monotonic(), False, confirmed
        self._said: list[bytes] = []
        self._told = -1

    def hear(self, payload: bytes | None, gave_event: bool) -> None:
        if gave_event:
            self._since, self._delivers, self._said, self._told = time.monotonic(), True, [], -1
        else:
            self._said[_KEPT - 1 :] = [(payload or b"")[:1000]]

    def seconds(self) -> float:
        return time.monotonic() - self._since

    def problem(self) -> str | None:
        if self.limit and self.seconds() >= self.limit:
            return f"no event for {self.seconds():,.0f} s{self.words()}"
        if not self._delivers and (self._said or not self._confirmed):
            return f"no event has come yet{self.words()}"
        return None

    def news(self) -> list[str]:
        """The problem, once it has lasted a moment, and again while there is more to quote."""
        if self.seconds() < 2 or self._told == len(self._said) or not (problem := self.problem()):
            return []
        self._told = len(self._said)
        return [problem]

    def words(self) -> str:
        texts = [self._hidden(payload.decode(errors="replace"))[:300] for payload in dict.fromkeys(self._said)]
        return printable(f"; the source said {', then '.join(texts)}") if texts else ""

    def _hidden(self, text: str) -> str:
        for secret in filter(None, [*self._secrets, *_NAMED_SECRET.findall(text)]):
            text = text.replace(secret, "…")
        return _LIKE_A_TOKEN.sub("…", text)
