"""A statement: the postings of some budgets, or their sums by hour, day or window. It keeps only the sums."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import lru_cache
from typing import Any, Final, NamedTuple

from stream_alloc.books.postings import Book, Posting, Progress, open_books, read_budgets, read_postings, span
from stream_alloc.core.budgets.calendar import window_around
from stream_alloc.core.budgets.posting import ADJUSTMENT
from stream_alloc.core.errors import UsageError, listed, quoted
from stream_alloc.core.money import EXACT, as_written, money_text, without_noise
from stream_alloc.core.records.budget import TRADES, Budget
from stream_alloc.core.records.stored import NOTHING
from stream_alloc.core.times import QUARTER_MS, format_rfc3339, period_around
from stream_alloc.deployment.prefix import Deployment

BY: Final = ("posting", "hour", "day", "window")
TEXTS: Final = ("budget", "ref", "venue_id", "id", "note")  # the columns that users write
_POSTED: Final = ("budget", "time", "window", "cause", "ref", "number", "amount")
_BENCHMARKS: Final = {"twap": "gain_vs_twap", "arrival_price": "gain_vs_arrival"}
_SECONDS: Final = [f"{each:02}" for each in range(60)]
_MILLISECONDS: Final = ["", *(f".{each:03}" for each in range(1, 1000))]

Row = dict[str, Any]


class Statement(NamedTuple):
    columns: list[str]  # a row has those of its kind
    rows: AsyncIterator[Row]
    notes: list[str]  # what it may lack; whole once the rows are read


class _Subject(NamedTuple):
    """A budget that is reported on, and a book that counts towards it: its own, or for a pool a campaign's."""

    budget: Budget
    book: Book
    start: int
    end: int


@dataclass(slots=True)
class _Sum:
    first: int
    postings: int = 0
    amount: Decimal = NOTHING
    refunds: Decimal = NOTHING
    value: float = 0.0
    money: Decimal = NOTHING
    traded: Decimal = NOTHING  # the quantity that the money is for
    fees: Decimal = NOTHING
    is_priced: bool = True  # an opening may not be


async def statement(
    deployment: Deployment,
    budgets: Sequence[str] = (),
    start: str | None = None,
    end: str | None = None,
    by: str = "window",
    progress: Progress = lambda read, total: None,
) -> Statement:
    """With no `budgets`, of all that have a ledger. Raises BudgetError or UsageError."""
    if by not in BY:
        raise UsageError(f"by must be one of {', '.join(BY)}, not {quoted(by)}")
    manifest, known = await read_budgets(deployment, budgets)
    named = [known[name] for name in dict.fromkeys(budgets)] or [each for each in known.values() if each.kind != "pool"]
    pooled = {each.stream for each in named if each.kind == "pool"}
    candidates = {each.name: each for each in (*named, *(each for each in known.values() if each.stream in pooled))}
    books = {book.budget.name: book for book in await open_books(deployment, candidates.values(), manifest.homes)}
    subjects: dict[str, list[_Subject]] = defaultdict(list)
    for budget in named:
        first, last = span(start, end, budget.timezone)
        members = books.values() if budget.kind == "pool" else [books[budget.name]] if budget.name in books else []
        stays = [(book, times) for book in members for times in book.times_in(budget)]
        if budgets and not stays and not any(book.budget.parent == budget.name for book in members):
            where = "its campaigns" if budget.kind == "pool" else "it"
            raise UsageError(f"budget {quoted(budget.name)} has no postings; set ledger = true on {where}")
        for book, (since, until) in stays:
            subjects[book.budget.name].append(_Subject(budget, book, max(first, since), min(last, until)))
    if not books:
        raise UsageError("no budget has postings; set ledger = true, and apply it")
    counted = {each.name for each in named}
    without = [
        name
        for name, each in candidates.items()
        if name not in books and each.kind != "pool" and {name, each.parent} & counted
    ]
    notes = [f"left out {listed(without)}, where ledger is not set"] if without else []
    columns, books = _columns([book.budget for book in books.values()], by), {name: books[name] for name in subjects}

    async def rows() -> AsyncIterator[Row]:
        postings = read_postings(deployment, list(books.values()), progress)
        if by == "posting":
            async for batch in postings:
                for row in _listed(batch, subjects):
                    yield row
        else:
            async for row in _summed(postings, subjects, by):
                yield row
        notes.extend(doubt for book in books.values() for doubt in book.doubts())

    return Statement(columns, rows(), notes)


def _columns(budgets: list[Budget], by: str) -> list[str]:
    trades, ads = any(each.trades for each in budgets), not all(each.trades for each in budgets)
    quantity = ["quantity"] * any(each.counts_money for each in budgets)
    if by == "posting":
        return [
            *_POSTED,
            *quantity,
            *["price", "money", "fee", "venue_id"] * trades,
            *["value"] * ads,
            "id",
            "note",
            "booked",
        ]
    of_trades = ["money", "average_price", "fees", "twap", "gain_vs_twap", "arrival_price", "gain_vs_arrival"]
    return [
        "budget",
        by,
        "postings",
        "amount",
        *quantity,
        *of_trades * trades,
        *["spend", "refunds", "value", "return"] * ads,
    ]


def _listed(postings: list[Posting], subjects: dict[str, list[_Subject]]) -> list[Row]:
    rows = []
    for each in postings:
        for budget, _, start, end in subjects[each.budget]:  # noqa: B007
            if start <= each.ts < end:
                break
        else:
            continue
        row: Row = {
            "budget": each.budget,
            "time": _local(each.ts, budget.timezone),
            "window": each.window,
            "cause": each.cause,
            "ref": each.ref,
            "number": each.number,
            "amount": _text(each.amount),
            "id": each.id,
            "note": each.note,
            "booked": _local(each.booked, budget.timezone),
        }
        if budget.kind not in TRADES:
            row["value"] = each.value
        else:
            row["price"], row["money"], row["fee"] = each.price, _text(each.money), _text(each.fee)
            row["venue_id"] = each.venue_id
            if each.quantity is not None:
                row["quantity"] = _text(each.quantity)
        rows.append(row)
    return rows


async def _summed(
    batches: AsyncIterator[list[Posting]], subjects: dict[str, list[_Subject]], by: str
) -> AsyncIterator[Row]:
    sums: dict[tuple[str, str | None], dict[str | None, _Sum]] = defaultdict(dict)  # by row, and then by window
    ways = {name: [(each, _labeller(each, by)) for each in group] for name, group in subjects.items()}
    reported = {each.budget.name: each for group in subjects.values() for each in group}
    carried: dict[tuple[str, str | None], dict[str, Any]] = {}
    async for postings in batches:
        with localcontext(EXACT):
            for each in postings:
                for benchmarks in each.benchmarks or ():
                    carried[each.budget, benchmarks["window"]] = benchmarks
                for (budget, _, start, end), label in ways[each.budget]:
                    if start <= each.ts < end:
                        parts = sums[budget.name, label(each)]
                        _add(parts.get(each.window) or parts.setdefault(each.window, _Sum(each.ts)), each)
    for (name, period), parts in sorted(
        sums.items(), key=lambda item: (item[0][0], min(each.first for each in item[1].values()))
    ):
        budget, book, *_ = reported[name]
        marks = {window: book.benchmarks.get(window) or carried.get((name, window), {}) for window in parts}
        with localcontext(EXACT):
            amount = sum(each.amount for each in parts.values()) + NOTHING
            row = {
                "budget": name,
                by: period,
                "postings": sum(each.postings for each in parts.values()),
                "amount": _text(amount),
            }
            row |= _of_trades(budget, parts, marks) if budget.trades else _of_ads(amount, list(parts.values()))
        yield row


def _labeller(subject: _Subject, by: str) -> Callable[[Posting], str | None]:
    budget, zone = subject.budget, subject.budget.timezone
    if by != "window":
        return lambda posting: _period(posting.ts - posting.ts % QUARTER_MS, by, zone)
    if budget.name == subject.book.budget.name:
        return lambda posting: posting.window
    return lambda posting: _local(window_around(budget, posting.ts)[0], zone) if budget.period else None


def _add(total: _Sum, posting: Posting) -> None:
    total.postings += 1
    total.amount += posting.amount
    if posting.money is not None:
        total.money += posting.money
        total.traded += posting.amount if posting.quantity is None else posting.quantity
        total.fees += posting.fee or 0
    else:
        total.is_priced = False
        total.value += posting.value
        if posting.cause == ADJUSTMENT and posting.amount < 0:
            total.refunds -= posting.amount


def _of_trades(budget: Budget, parts: dict[str | None, _Sum], marks: dict[str | None, dict[str, Any]]) -> Row:
    """Each trade is measured against its own window. Gains are before fees."""
    money, traded, fees = (
        sum(getattr(each, key) for each in parts.values()) + NOTHING for key in ("money", "traded", "fees")
    )
    is_priced = all(each.is_priced for each in parts.values())
    row: Row = {"quantity": _text(traded)} if budget.counts_money else {}
    row |= {
        "money": money_text(money) if is_priced else None,
        "average_price": float(money / traded) if traded else None,
    }
    row["fees"] = money_text(fees) if is_priced else None
    for key, gain in _BENCHMARKS.items():
        prices = [marks[window].get(key) for window in parts]
        row[key], row[gain] = prices[0] if len(prices) == 1 else None, None
        if is_priced and None not in prices:
            worth = sum(
                each.traded * as_written(float(price or 0)) for each, price in zip(parts.values(), prices, strict=True)
            )
            better = money - worth if budget.kind == "sell" else worth - money
            row[gain] = money_text(round(better, 2 if abs(money) >= 100 else 8))
    return row


def _of_ads(amount: Decimal, parts: list[_Sum]) -> Row:
    refunds = sum(each.refunds for each in parts) + (amount - amount)  # with as many decimals
    value = float(without_noise(round(sum(each.value for each in parts), 9)))
    spend = {"spend": _text(amount + refunds), "refunds": _text(refunds)}
    return spend | {"value": value, "return": value / float(amount) if amount > 0 else None}


def _text(number: Decimal | None) -> str | None:
    if number is None:
        return None
    return f"{number:f}" if "E" in (text := str(number)) else text  # which is several times quicker


@lru_cache(maxsize=4096)
def _period(quarter: int, period: str, zone: str) -> str:
    start = format_rfc3339(period_around(quarter, period, zone)[0], zone)
    return start[:10] if period == "day" else start


def _local(ts: int, zone: str) -> str:
    """As `format_rfc3339`, which would take a third of a long statement's time."""
    head, tail = _minute(ts // 60_000, zone)
    return f"{head}{_SECONDS[ts // 1000 % 60]}{_MILLISECONDS[ts % 1000]}{tail}"


@lru_cache(maxsize=4096)
def _minute(minute: int, zone: str) -> tuple[str, str]:
    text = format_rfc3339(minute * 60_000, zone)
    return text[:17], text[19:]
