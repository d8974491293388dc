"""Giving a command a group of flags."""

import functools
from collections.abc import Callable
from typing import Any

Command = Callable[..., Any]


def with_options(options: list[Any], command: Command) -> Command:
    return functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)
