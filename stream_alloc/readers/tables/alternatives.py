"""Other ways to read a table than the one chosen, each with the flags that choose it."""

import re
from collections.abc import Callable, Iterator
from itertools import takewhile
from operator import itemgetter
from typing import Final

from stream_alloc.readers.dates import MIDNIGHT, is_clock, is_time
from stream_alloc.readers.numbers import ZERO, possible_marks, rough_number
from stream_alloc.readers.reading import ALIASES, QUOTES, Reading
from stream_alloc.readers.tables.sample import Columns, Sample
from stream_alloc.readers.time_column import TimeColumn

ID_HEADER: Final = re.compile("(id|no|nr|num|number|seq|sequence|ref)$")
AMOUNT_HEADER: Final = re.compile("vol|cap|amount|value|price|size|qty|turnover|count")
_COST_HEADER: Final = re.compile("cost|weight$|spend|payprice|payingprice|clicks?$|impressions|ctr$")
_SERIES_HEADER: Final = re.compile(
    "sym|ticker|currenc|ccy|code$|^name$|series|asset|market$|country|isin|security|product|contract|coin"
)
_WINNING_HEADER: Final = re.compile("win|clear|market|pay|price|cost")
_STEP_HEADER: Final = re.compile("position|period$|step|interval")
_VOLUME_HEADER: Final = re.compile("vol|size|qty|count$|lots|trades")
_CLOCKS: Final = ("time", "hour", "hours")
_JOINED: Final = 3  # columns that may name a series together


def alternatives(sample: Sample, columns: Columns, rows: list[list[str]]) -> list[str]:
    """`rows` go further down than the sample."""
    clocks = list(_unused_clock(sample, columns))
    found = [*clocks, *_unused_times(sample, columns)]
    if columns.keys() & QUOTES and "type" not in columns:
        found += [*(() if clocks else _several_series(sample, columns, rows)), *_unused_costs(sample, columns)]
        found += _unused_units(sample, columns, rows)
    elif "type" not in columns:
        found += _other_weights(sample, columns, rows[:2000])
    return found


def _unused_clock(sample: Sample, columns: Columns) -> Iterator[str]:
    time = columns.get("ts", ())
    if len(time) == 1 and _is_day(sample.rows[0][time[0]]):
        clocks = [at for at in sample.unused(columns) if sample.names[at] in _CLOCKS or sample.mostly(is_clock, at)]
        for at in [at for at in clocks if sample.varies(at)][:1]:
            joins = is_time(TimeColumn(Reading(), "").joined([sample.rows[0][time[0]], sample.rows[0][at]]))
            flag = sample.flag("ts", *time, at) + ("" if joins else " with --time-format PATTERN")
            yield f"{sample.called(at)} looks like a time of day and was not read; {flag} reads it"


def _unused_times(sample: Sample, columns: Columns) -> Iterator[str]:
    time, names = columns.get("ts", ()), sample.names
    times = [at for at in sample.unused(columns) if not ID_HEADER.search(names[at]) and sample.mostly(is_time, at)]
    times = [at for at in times if not AMOUNT_HEADER.search(names[at]) and (not time or sample.varies(at))]
    for at in [at for at in times if not time or any(row[at] != row[time[0]] for row in sample.rows)][:1]:
        yield f"{sample.called(at)} looks like a time and was not read; {sample.flag('ts', at)} reads it"
    if not time and "year" in names[: sample.width] and not sample.keyed:
        parts = [names.index(part) for part in takewhile(names[: sample.width].__contains__, ("year", "month", "day"))]
        yield f"{sample.called(*parts)} may give the date, and was not read; {sample.flag('ts', *parts)} reads it"


def _several_series(sample: Sample, columns: Columns, rows: list[list[str]]) -> Iterator[str]:
    def distinct(*places: int) -> int:
        return len(set(map(itemgetter(*places), rows))) if places else 1

    time, stream = columns.get("ts", ()), columns.get("stream", ())
    labels = [at for at in sample.unused(columns) if not sample.mostly(_is_measure, at) and distinct(at) > 1]
    labels = [at for at in labels if sample.mostly(str.strip, at)]
    named = [at for at in labels if _SERIES_HEADER.search(sample.names[at]) and not sample.mostly(possible_marks, at)]
    if time and distinct(*time, *stream) * 1.5 <= len(rows):
        for at in [at for at in labels if _STEP_HEADER.search(sample.names[at]) and sample.mostly(str.isdigit, at)]:
            yield f"rows share a time, since {sample.called(at)} counts steps from it, and steps are not read"
            return
        # A column that is different in every row tells them apart too, but as an id does.
        labels = [at for at in labels if at in named or distinct(at) * 2 <= len(rows) or distinct(*time) == 1]
        labels.sort(key=lambda at: (at not in named, sample.mostly(possible_marks, at)))
        chosen = stream
        while labels and len(chosen) < (1 if sample.keyed else _JOINED):
            chosen += (max(labels, key=lambda at: distinct(*time, *chosen, at)),)
            if distinct(*time, *chosen) >= 0.99 * len(rows):
                flag = sample.flag("stream", *sorted(chosen))
                yield f"times repeat, as if several series were read as one; {flag} makes a stream of each"
                return
        if not named and len(time) == 1 and _is_day(rows[0][time[0]]):
            yield "dates repeat; if the file holds several series, --map stream=COLUMN makes a stream of each"
    for at in named[:1] if not stream else ():
        yield f"{sample.called(at)} may name several series; {sample.flag('stream', at)} makes a stream of each"


def _is_day(cell: str) -> bool:
    text = MIDNIGHT.sub("", cell.strip())
    return ":" not in text and sum(map(str.isdigit, text)) <= 8


def _is_measure(cell: str) -> bool:
    return (bool(possible_marks(cell)) and not cell.strip().isdigit()) or is_time(cell) or is_clock(cell)


def _unused_costs(sample: Sample, columns: Columns) -> Iterator[str]:
    costs = [at for at in sample.unused(columns) if _COST_HEADER.search(sample.names[at])]
    if costs := [at for at in costs if sample.mostly(possible_marks, at)]:
        yield (
            f"read as prices, though there is {' and '.join(map(sample.called, costs[:3]))}; for auctions or items, "
            "name what each is worth and costs with --map value=COLUMN --map weight=COLUMN"
        )


def _unused_units(sample: Sample, columns: Columns, rows: list[list[str]]) -> Iterator[str]:
    for at in sample.unused(columns) if "per" not in columns else ():
        tens = all(re.fullmatch("(10*)?", row[at].strip()) for row in rows)
        if tens and not _VOLUME_HEADER.search(sample.names[at]) and (many := sum("0" in row[at] for row in rows)):
            prices, flag = f"{many:,} of the first {len(rows):,} prices", sample.flag("per", at)
            yield f"{sample.called(at)} may say that {prices} are for many units; {flag} divides by it"


def _other_weights(sample: Sample, columns: Columns, rows: list[list[str]]) -> Iterator[str]:
    """A log's cost is what was paid, and so 0 for an auction that was lost."""
    for weight in columns.get("weight") or columns.get("cost", ()):
        others = [at for at in sample.unused(columns | {"min_to_win": ()}) if sample.mostly(rough_number, at)]
        others = [at for at in others if _WINNING_HEADER.search(sample.names[at]) and sample.mostly(possible_marks, at)]
        others.sort(key=lambda at: "win" not in sample.names[at])
        flag = sample.flag("weight", others[0]) if others else "--map weight=COLUMN"
        if (free := sum(1 for row in rows if ZERO.fullmatch(row[weight]))) * 5 > len(rows):
            yield (
                f"{sample.called(weight)} is 0 in {free:,} of the first {len(rows):,} rows, which makes them free; "
                f"if they are lost auctions, name the price to beat with {flag}"
            )
        elif others and sample.names[others[0]] in ALIASES["min_to_win"]:
            yield f"a bid must beat {sample.called(weight)}; for the least that would have won, set {flag}"


def likely_flags(sample: Sample, numeric: list[int]) -> str | None:
    """Bars, quotes and trades show themselves in how their numbers compare, whatever their headers."""
    if len(sample.rows) < 2:
        return None

    def holds(first: int, count: int, test: Callable[..., bool]) -> bool:
        if not set(range(first, first + count)) <= set(numeric):
            return False
        rows = [[rough_number(cell) for cell in row[first : first + count]] for row in sample.rows]
        return sum(0 < max(row) < 2 * min(row) and test(*row) for row in rows) >= 0.95 * len(rows)

    for at in numeric:
        if holds(at, 4, lambda first, high, low, last: low <= min(first, last) <= max(first, last) <= high):
            return f"it looks like bars of open, high, low and close, for which set {sample.flag('price', at + 3)}"
        if holds(at, 4, lambda low, high, first, last: low <= min(first, last) <= max(first, last) <= high):
            return f"it looks like bars of low, high, open and close, for which set {sample.flag('price', at + 3)}"
    for at in numeric if not sample.headed else ():
        if holds(at, 2, lambda bid, ask: bid < ask < 1.01 * bid):
            return f"it looks like quotes, for which set {sample.flag('bid', at)} {sample.flag('ask', at + 1)}"
    return None
