"""Other ways to read a table than the one chosen, each with the flags that choose it."""

import re
from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter
from statistics import fmean
from typing import Final

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.dates import MIDNIGHT, is_clock, is_time
from stream_alloc.readers.numbers import ZERO, number_if_clear, possible_marks
from stream_alloc.readers.reading import ALIASES, NO_COLUMN, QUOTES, Reading
from stream_alloc.readers.tables.sample import Columns, Sample

ID_HEADER: Final = re.compile("(id|no|nr|num|number|seq|sequence|ref)$")
AMOUNT_HEADER: Final = re.compile("vol|cap|amount|value|price|size|qty|turnover|count")
_COST_HEADER: Final = re.compile("cost|weight$|spend|payprice|payingprice|clicks?$|impressions|ctr$")
_SERIES_HEADER: Final = re.compile(
    "sym|ticker|currenc|ccy|code$|^name$|series|asset|market$|country|isin|security|product|contract|coin"
)
_WINNING_HEADER: Final = re.compile("win|clear|market|pay|price|cost")
_STEP_HEADER: Final = re.compile("position|period$|step|interval")
_VOLUME_HEADER: Final = re.compile("vol|size|qty|count$|lots|trades")
_UNITS_HEADER: Final = re.compile("unit|nominal|quant|amount|^per|mult|fact|scale")
_CLOCK_HEADER: Final = re.compile("^time$|hours?$")
_SMALL_UNIT: Final = re.compile("(micros)|(?<!(?-i:[a-z]))(?:cents|pence)|(?-i:Cents|Pence)", re.I)
_JOINED: Final = 3  # columns that may name a series together


def alternatives(sample: Sample, columns: Columns, rows: list[list[str]], reading: Reading) -> list[str]:
    """`rows` go further down than the sample."""
    clocks = list(_unused_clock(sample, columns))
    found = [*clocks, *_unscaled(sample, columns, reading)]
    found += () if reading.columns.get("ts") == NO_COLUMN else _unused_times(sample, columns)
    if "type" in columns or reading.aliases != ALIASES:
        return found
    if not columns.keys() & QUOTES:
        return [*found, *_other_weights(sample, columns, rows[:2000])]
    found += [remark for remark in _several_series(sample, columns, rows) if not clocks]
    return [*found, *_unused_costs(sample, columns), *_unused_units(sample, columns, rows)]


def _unscaled(sample: Sample, columns: Columns, reading: Reading) -> Iterator[str]:
    for field, (at, *_) in columns.items():
        if (unit := _SMALL_UNIT.search(sample.header[at])) and field not in (*reading.scales, "ts", "id", "stream"):
            flag = f"--scale {field}={'1e-6' if unit[1] else '0.01'}"
            yield f"{sample.called(at)} was read as it stands, in {unit[0].lower()}; {flag} gives whole units"


def _unused_clock(sample: Sample, columns: Columns) -> Iterator[str]:
    time = columns.get("ts", ())
    if len(time) == 1 and _is_day(sample.rows[0][time[0]]):
        free = filter(sample.varies, sample.unused(columns))
        for at in [at for at in free if _CLOCK_HEADER.search(sample.names[at]) or sample.mostly(is_clock, at)][:1]:
            joins = is_clock(cell := sample.rows[0][at]) or not any(map(str.isalpha, cell))
            flag = sample.flag("ts", *time, at) + ("" if joins else " with --time-format PATTERN")
            yield f"{sample.called(at)} looks like a time of day and was not read; {flag} reads it"


def _unused_times(sample: Sample, columns: Columns) -> Iterator[str]:
    time, names = columns.get("ts", ()), sample.names
    times = [at for at in sample.unused(columns) if not ID_HEADER.search(names[at]) and sample.mostly(is_time, at)]
    times = [at for at in times if not AMOUNT_HEADER.search(names[at]) and (not time or sample.varies(at))]
    for at in [at for at in times if not time or any(row[at] != row[time[0]] for row in sample.rows)][:1]:
        yield f"{sample.called(at)} looks like a time and was not read; {sample.flag('ts', at)} reads it"


def _several_series(sample: Sample, columns: Columns, rows: list[list[str]]) -> Iterator[str]:
    def distinct(*places: int) -> int:
        return len(set(map(itemgetter(*places), rows)))

    time, stream = columns.get("ts", ()), columns.get("stream", ())
    labels = [at for at in sample.unused(columns) if not sample.mostly(_is_measure, at) and distinct(at) > 1]
    labels = [at for at in labels if sample.mostly(str.strip, at)]
    named = [at for at in labels if _SERIES_HEADER.search(sample.names[at]) and not sample.mostly(possible_marks, at)]
    if time and distinct(*time, *stream) * 1.5 <= len(rows):
        for at in [at for at in labels if _STEP_HEADER.search(sample.names[at])]:
            if {row[at].strip().lstrip("0") for row in rows} - {""} <= set(map(str, range(1, distinct(at) + 1))):
                raise UsageError(
                    f"rows share a time, since {sample.called(at)} counts steps from it, and steps are not read; "
                    f"give each row its own time, or read none with --map ts={NO_COLUMN}"
                )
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
    price = next(columns[field][0] for field in columns if field in QUOTES)
    for at in [] if stream else (named or [at for at in labels if _parts_prices(rows[:500], at, price)])[:1]:
        yield f"{sample.called(at)} may name several series; {sample.flag('stream', at)} makes a stream of each"


def _parts_prices(rows: list[list[str]], label: int, price: int) -> bool:
    """Whether the price moves far when the label changes, and little while it stays."""
    prices = [(row[label], number) for row in rows if (number := _rough(row[price])) > 0]
    within = [abs(b / a - 1) for (x, a), (y, b) in pairwise(sorted(prices, key=itemgetter(0))) if x == y]
    across = [abs(b / a - 1) for (x, a), (y, b) in pairwise(prices) if x != y]
    return 0 < len(across) <= 2 * len(within) and fmean(across) > max(0.05, 10 * fmean(within))


def _rough(cell: str) -> float:
    """For comparing cells whatever their decimal mark. 0 for what is no number."""
    return float(number_if_clear(cell, "point") or 0)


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
        tens &= sample.varies(at) or bool(_UNITS_HEADER.search(sample.names[at]))  # or it may be any code
        if tens and not _VOLUME_HEADER.search(sample.names[at]) and (many := sum("0" in row[at] for row in rows)):
            prices, flag = f"{many:,} of the first {len(rows):,} prices", sample.flag("per", at)
            yield f"{sample.called(at)} may say that {prices} are for many units; {flag} divides by it"


def _other_weights(sample: Sample, columns: Columns, rows: list[list[str]]) -> Iterator[str]:
    """A log's cost is what was paid, and so 0 for an auction that was lost."""
    for weight in columns.get("weight") or columns.get("cost", ()):
        others = [at for at in sample.unused(columns | {"min_to_win": ()}) if sample.mostly(_rough, at)]
        others = [at for at in others if _WINNING_HEADER.search(sample.names[at])]
        others.sort(key=lambda at: "win" not in sample.names[at])
        flag = sample.flag("weight", others[0]) if others else "--map weight=COLUMN"
        if (free := sum(1 for row in rows if ZERO.fullmatch(row[weight]))) * 5 > len(rows):
            yield (
                f"{sample.called(weight)} is 0 in {free:,} of the first {len(rows):,} rows, which makes them free; "
                f"if they are lost auctions, name the price to beat with {flag}"
            )
        elif others and sample.names[others[0]] in ALIASES["min_to_win"]:
            yield f"a bid must beat {sample.called(weight)}; for the least that would have won, set {flag}"
