"""The command line. Each command is loaded only when it is run, so the worker starts light."""

import importlib
import os
import sys
from typing import Final

import click

from stream_alloc.core.errors import StreamAllocError, UsageError, printable

COMMANDS: Final = ("demo", "broker", "apply", "delete", "run", "feed", "tail", "status", "audit", "backtest", "fit")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name) if cmd_name in COMMANDS else None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110},
    epilog="Example: stream-alloc demo",
)
@click.version_option(package_name="stream-alloc", message="stream-alloc %(version)s")
def cli() -> None:
    """Spend a fixed budget on a stream of offers, exactly once, with a proven floor."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        cli(prog_name="stream-alloc")
    except (StreamAllocError, OSError) as error:
        if isinstance(error, BrokenPipeError):
            os._exit(1)
        click.echo(f"stream-alloc: {printable(str(error))}", err=True)
        sys.exit(2 if isinstance(error, UsageError) else 1)
