"""Budgets' postings from the ledger topic, as far as a snapshot of their state has counted them."""

from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any, Final

from msgspec import MsgspecError, Struct, json

from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.errors import StreamAllocError, UsageError, quoted
from stream_alloc.core.partition.machine import Record
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records import values
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.stored import ALWAYS, NEVER, Stay
from stream_alloc.deployment.planning import NoSuchBudget
from stream_alloc.deployment.prefix import Deployment, NotApplied
from stream_alloc.deployment.registry import Manifest
from stream_alloc.kafka.log import Log, fetches

_AT_ONCE: Final = 1000

Progress = Callable[[int, int], None]  # postings read, of so many


class Posting(Struct, gc=False):
    """posting.schema.json describes the fields."""

    budget: str
    number: int
    ts: int
    window: str | None
    cause: str
    ref: str | None
    amount: Decimal
    booked: int = 0
    quantity: Decimal | None = None
    price: float | None = None
    money: Decimal | None = None
    fee: Decimal | None = None
    value: float = 0.0
    venue_id: str | None = None
    id: str | None = None
    note: str | None = None
    benchmarks: list[dict[str, Any]] | None = None


DECODE: Final = json.Decoder(Posting).decode


@dataclass(slots=True)
class Book:
    """What one budget's state says of its postings. Reading them adds the rest."""

    budget: Budget
    home: int
    count: int = 0
    open_holds: Sequence[Hold] = ()
    stays: Sequence[Stay] | None = None  # in pools
    benchmarks: dict[str | None, dict[str, Any]] = field(default_factory=dict)  # by window
    lost: int = 0  # postings that the topic lacks
    lost_until: int = ALWAYS  # none of those is later

    def times_in(self, budget: Budget) -> list[tuple[int, int]]:
        """When its postings are that budget's: always its own, and a pool's while it belongs to it."""
        if budget.name == self.budget.name or (self.stays is None and self.budget.parent == budget.name):
            return [(ALWAYS, NEVER)]
        return [(stay.first, stay.until) for stay in self.stays or () if stay.pool == budget.name]

    def doubts(self) -> list[str]:
        name = quoted(self.budget.name)
        off = [] if self.budget.ledger else [f"budget {name} has ledger off, so its latest spend may be missing"]
        return off + [f"the topic lacks {self.lost:,} of the postings of budget {name}"] * bool(self.lost)


def span(start: str | None, end: str | None, zone: str, names: tuple[str, str] = ("from", "to")) -> tuple[int, int]:
    first, last = moment(start, names[0], zone) if start else ALWAYS, moment(end, names[1], zone) if end else NEVER
    if last <= first:
        raise UsageError(f"{names[1]} must be later than {names[0]}, and is not itself included")
    return first, last


def moment(text: object, name: str, zone: str) -> int:
    """`zone` is for a time that names none."""
    try:
        return values.instant(int(text) if str(text).isdecimal() and isinstance(text, str) else text, zone)
    except ValueError as error:
        raise UsageError(f"{name} must be {error}, not {quoted(text)}") from None


async def read_budgets(deployment: Deployment, names: Iterable[str]) -> tuple[Manifest, dict[str, Budget]]:
    """All of them, deleted or not. Raises BudgetError unless those names are among them."""
    manifest = await deployment.manifest(await deployment.admin.describe([deployment.names.budgets]))
    if manifest is None:
        raise NotApplied.under(deployment.names.prefix)
    definitions = await deployment.definitions()
    for name in names:
        if name not in definitions:
            raise NoSuchBudget(name)
    return manifest, {name: each.budget for name, each in definitions.items()}


async def open_books(deployment: Deployment, budgets: Iterable[Budget], homes: int) -> list[Book]:
    """Of those that have, or have had, `ledger`."""
    books = [Book(budget, home_partition(budget.stream, homes)) for budget in budgets]
    for home in sorted({book.home for book in books}):
        at_home = [book for book in books if book.home == home]
        router = await deployment.router(home, [book.budget.name for book in at_home])
        for book in at_home:
            _fill_in(book, router)
    return [book for book in books if book.count or (book.budget.ledger and book.budget.kind != "pool")]


def posting_count(router: Router, name: str) -> int:
    if account := router.accounts.get(name):
        return account.ledger.journal.number if account.ledger.journal else 0
    return router.purged[name].postings if name in router.purged else 0


async def read_ledger(log: Log, topic: str, partition: int, start: int = 0) -> AsyncIterator[list[Record]]:
    """To its present end, which covers any state that was read before."""
    async with log.reader(topic, partition) as reader:
        first, end = await reader.span()
        async for fetched in fetches(reader, max(first, start), end, f"{topic} partition {partition}"):
            while records := list(islice(fetched.records, _AT_ONCE)):
                yield records


async def read_postings(
    deployment: Deployment, books: Sequence[Book], progress: Progress
) -> AsyncIterator[list[Posting]]:
    """Each budget's in order, and each once."""
    topic, read, total = deployment.names.ledger, 0, sum(book.count for book in books)
    by_key = {book.budget.name.encode(): book for book in books if book.count}
    last = dict.fromkeys(by_key, 0)
    for book in books:
        book.lost = 0
    for home in sorted({book.home for book in by_key.values()}):
        async for records in read_ledger(deployment.log, topic, home):
            postings = []
            for record in records:
                key = record.key or b""
                if key not in by_key:
                    continue
                try:
                    book, posting = by_key[key], DECODE(record.value or b"")
                except (MsgspecError, UnicodeError):
                    raise StreamAllocError(f"{topic} partition {home}, record {record.offset}, is no posting") from None
                if last[key] < posting.number <= book.count:
                    if skipped := posting.number - last[key] - 1:
                        book.lost, book.lost_until = book.lost + skipped, posting.booked
                    last[key] = posting.number
                    postings.append(posting)
            progress(read := read + len(postings), total)
            yield postings
    for key, book in by_key.items():
        if last[key] < book.count:
            book.lost, book.lost_until = book.lost + book.count - last[key], NEVER


def _fill_in(book: Book, router: Router) -> None:
    book.count = posting_count(router, book.budget.name)
    if (account := router.accounts.get(book.budget.name)) and (journal := account.ledger.journal):
        book.open_holds = account.ledger.open_holds()
        book.stays = account.stays if isinstance(account, ItemAccount) else None
        book.benchmarks = {each["window"]: each for each in journal.benchmarks}
        book.benchmarks[account.window.label] = account.window.hindsight.benchmarks()
