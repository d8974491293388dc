"""The command line. Each command is loaded only when it is run, so the worker starts light."""

import importlib
import keyword
import os
import signal
import sys
from typing import Final

import click

from stream_alloc.cli import standard_streams
from stream_alloc.core.errors import StreamAllocError, UsageError, printable

COMMANDS: Final = (
    "demo", "broker", "apply", "delete", "run", "feed", "tail", "status", "settle", "audit", "export", "import",
    "backtest", "fit",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = f"{cmd_name}_" if keyword.iskeyword(cmd_name) else cmd_name
        return getattr(importlib.import_module(f"{__name__}.{name}"), name) if cmd_name in COMMANDS else None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110},
    epilog="Example: stream-alloc demo",
)
@click.version_option(package_name="stream-alloc", message="stream-alloc %(version)s")
def cli() -> None:
    """Spend a fixed budget on a stream of offers, exactly once, with a proven floor."""


def main() -> None:
    standard_streams.make_reliable()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that `finally` blocks run, as on Ctrl-C
    try:
        cli(prog_name="stream-alloc")
    except (StreamAllocError, OSError) as error:
        if not isinstance(error, BrokenPipeError):
            click.echo(f"stream-alloc: {printable(str(error))}", err=True)
        if isinstance(error, OSError):
            os._exit(1)  # an orderly exit would try the failed output again, and complain
        sys.exit(2 if isinstance(error, UsageError) else 1)
