"""The command line. Each command is loaded only when it is run, so the worker starts light."""

import difflib
import importlib
import keyword
import os
import signal
import sys
from typing import Final

import click

from stream_alloc.cli import standard_streams
from stream_alloc.core.errors import StreamAllocError, UsageError, printable, quoted
from stream_alloc.version import VERSION

COMMANDS: Final = (
    "demo", "broker", "apply", "delete", "run", "api", "feed", "tail", "status", "settle", "adjust", "reconcile",
    "statement", "rewind", "audit", "export", "import", "backtest", "fit", "worst-case",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = f"{cmd_name}_" if keyword.iskeyword(cmd_name) else cmd_name.replace("-", "_")
        return getattr(importlib.import_module(f"{__name__}.{name}"), name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            meant = difflib.get_close_matches(args[0], COMMANDS, n=1, cutoff=0.8)
            hint = f"Did you mean {meant[0]!r}?" if meant else f"The commands are {', '.join(COMMANDS)}."
            ctx.fail(f"No such command {quoted(args[0])}. {hint}")
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            ctx.fail(f"{error.message} A command's flags go after it, as in `stream-alloc status --prefix NAME`.")


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110},
)
@click.version_option(VERSION, message="stream-alloc %(version)s")
def cli() -> None:
    """Spend a fixed budget on a stream of offers, exactly once, with a proven floor.

    \b
    See it work, with nothing set up:
      stream-alloc demo

    \b
    Try it on your own history, with no Kafka:
      stream-alloc fit prices.csv --stream USDJPY > budgets.toml
      stream-alloc backtest prices.csv --budgets budgets.toml

    \b
    Run it, with the first two in terminals of their own:
      stream-alloc broker
      stream-alloc run
      stream-alloc apply budgets.toml
      stream-alloc feed prices.csv --stream USDJPY
      stream-alloc tail --from-start
    """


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
