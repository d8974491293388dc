"""Standard input, output and error that lose nothing, however the parent process set them up."""

import io
import os
import sys
from contextlib import suppress


def make_reliable() -> None:
    for descriptor, (name, mode) in enumerate((("stdin", "r"), ("stdout", "w"), ("stderr", "w"))):
        if getattr(sys, name) is None:  # closed: the first socket would get its number
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
        # A non-blocking pipe that is empty for a moment reads as ended.
        with suppress(OSError, AttributeError):  # Windows can't always say
            os.set_blocking(descriptor, True)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        # Under PYTHONUNBUFFERED, the rest of an interrupted write is dropped. A buffer goes on with it.
        if isinstance(stream.buffer, io.RawIOBase):
            stream = io.TextIOWrapper(io.BufferedWriter(stream.buffer), stream.encoding, line_buffering=True)
            setattr(sys, name, stream)
        stream.reconfigure(errors="backslashreplace")
