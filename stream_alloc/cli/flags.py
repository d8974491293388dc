"""Kinds of flag, and giving a command a group of them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class Flag(click.Option):
    section = "Options"  # the heading that help lists it under


class Seconds(click.FloatRange):
    name = "number of seconds"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "SECONDS"


class Count(click.IntRange):
    name = "whole number"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "N"


flag = functools.partial(click.option, cls=Flag)


def with_flags(flags: Sequence[Decorator], section: str) -> Decorator:
    def decorate(command: Any) -> Any:
        for each in reversed(flags):
            command = each(command)
            command.__click_params__[-1].section = section
        return command

    return decorate
