"""Logs go to standard error: plain on a terminal, JSON Lines anywhere else."""

import logging
import sys
from datetime import UTC, datetime

import orjson

from stream_alloc.core.errors import printable


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": printable(record.getMessage()),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info).encode(errors="replace").decode()
        return orjson.dumps(line).decode()


class _Plain(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():7} {printable(record.message)}"


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain() if sys.stderr.isatty() else _Json())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stream_alloc").setLevel(level.upper())
    # Libraries report every retry, and what matters reaches us as an error. Their debug lines hold secrets.
    for library in ("aiokafka", "asyncio", "mqtt", "websockets"):
        logging.getLogger(library).setLevel(logging.WARNING if level == "debug" else logging.CRITICAL)
