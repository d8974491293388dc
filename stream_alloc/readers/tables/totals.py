"""Rows that add up the others, as reports have."""

import re
from typing import Final

from stream_alloc.readers.numbers import possible_marks
from stream_alloc.readers.reading import QUOTES
from stream_alloc.readers.tables.sample import Columns, Sample

_LABEL: Final = re.compile(
    r"\s*(?:(?:grand |sub-? ?|overall |report )?total[es]?"
    r"|gesamt(?:summe|ergebnis)?|summe|totaal|итого|всего|合计|合計)"
    r"\s*(?:$|[:：(–—]|- |for |général|general)",
    re.I,
)
_STARTS: Final = frozenset(" \t\xa0gGsSoOrRtTиИвВ合")  # what a label can begin with


def is_total(row: list[str], labels: list[int]) -> bool:
    for at in labels:  # noqa: SIM110 (a generator would slow every row)
        if at < len(row) and row[at][:1] in _STARTS and _LABEL.match(row[at]):
            return True
    return False


def label_columns(sample: Sample, columns: Columns) -> list[int]:
    """Where a label would stand. In a column that says Total in every row, or names what is priced, it is data."""
    never = {field: found for field, found in columns.items() if field not in ("id", "stream")}
    free = sample.unused(columns | {"id": ()} if columns.keys() & QUOTES else never)
    texts = [at for at in free if at == sample.leftmost or not sample.mostly(possible_marks, at)]
    return [at for at in texts if not all(_LABEL.match(row[at]) for row in sample.rows)]
