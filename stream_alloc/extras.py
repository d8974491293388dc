"""What to say when an optional dependency is missing."""

from importlib.util import find_spec

from stream_alloc.core.errors import UsageError


def missing_extra(extra: str, needed_by: str) -> UsageError:
    """It names the clone, since a package of this name on PyPI would be a stranger's."""
    return UsageError(f"{needed_by} needs an extra: in your clone of stream-alloc, run pip install '.[{extra}]'")


def require(module: str, extra: str, needed_by: str) -> None:
    if not find_spec(module):
        raise missing_extra(extra, needed_by)
