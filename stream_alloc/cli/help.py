"""Help that starts with the usual case and its examples, and sorts the flags into sections."""

from collections.abc import Callable
from typing import Any

import click

from stream_alloc.cli.flags import Flag


class _Command(click.Command):
    def __init__(self, *arguments: Any, examples: tuple[str, ...], **attributes: Any) -> None:
        super().__init__(*arguments, **attributes)
        self._examples = examples

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples" if len(self._examples) > 1 else "Example"):
            for example in self._examples:
                formatter.write(f"  stream-alloc {self.name} {example}".rstrip() + "\n")  # unwrapped, to be copied
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                sections.setdefault(param.section if isinstance(param, Flag) else "Options", []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def command(*examples: str, name: str | None = None) -> Callable[[Callable[..., Any]], click.Command]:
    """Each example is what follows the command's name, the usual one first."""
    return click.command(name, cls=_Command, examples=examples)
