"""An export against a budget's postings, reference by reference, and the adjustments that would make them agree."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import sha256
from typing import Any, Final, NamedTuple

from stream_alloc.books.export_rows import Export, Item
from stream_alloc.books.postings import Book, Posting, Progress, read_postings, span
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.budgets.posting import ADJUSTMENT, OPENING, USAGE
from stream_alloc.core.limits import CLOCK_SKEW_MS
from stream_alloc.core.money import step_of
from stream_alloc.core.records.stored import ALWAYS, NEVER, NOTHING
from stream_alloc.deployment.prefix import Deployment

UNNAMED: Final = "unnamed"  # the ref of all that the ledger has under no id of the other side's: leases, and bare items
_HALF_CENT: Final = Decimal("0.005")
_MANY: Final = 5
_FOREIGN: Final = "no ref is on both sides; check the file, and name its column with --map ref=COLUMN"
_CREDIT: Final = "credit"  # starts the id of a refund that came in an export of its own


@dataclass(slots=True)
class Booked(Item):
    number: int = 0  # of its latest posting
    value: float = 0.0
    credited_apart: Decimal = NOTHING


@dataclass(slots=True)
class Difference:
    ref: str  # the ledger's, where it has one
    theirs: str | None  # the export's
    ledger: Booked | None
    export: Item | None
    adjustments: list[dict[str, Any]] = field(default_factory=list)
    obstacle: str | None = None  # to booking it

    @property
    def kind(self) -> str:
        return "missing" if self.ledger is None else "extra" if self.export is None else "different"

    @property
    def ts(self) -> int | None:
        return self.ledger.ts if self.ledger else self.export.ts if self.export else None


class Comparison(NamedTuple):
    start: int
    end: int
    agreed: int
    differences: list[Difference]


async def reconcile(
    deployment: Deployment, book: Book, export: Export, start: str | None, end: str | None, progress: Progress
) -> Comparison:
    first, last = span(start, end, book.budget.timezone)
    if export.span:
        first, last = first if start else export.span[0], last if end else export.span[1]
    comparer = Comparer(book, export, first, last)
    for take in (comparer.survey, comparer.add):  # twice, so that memory holds only the references that matter
        async for postings in read_postings(deployment, [book], progress):
            for posting in postings:
                take(posting)
    return comparer.compare()


class Comparer:
    """A reference is compared whole, with postings and rows of any time, if either side has its first in the span."""

    def __init__(self, book: Book, export: Export, start: int, end: int) -> None:
        self._book, self._export, self._start, self._end = book, export, start, end
        self._step = step_of(book.budget.step)
        self._wanted: set[str] = set()
        self._by_venue_id: dict[str, str] = {}
        self._named: set[str] = set()  # the export's references that are the ledger's own
        self._booked: dict[str, Booked] = {}
        self._opened = ALWAYS
        self._open = {hold.key: hold for hold in book.open_holds if hold.kind != "pool"}
        self._unnamed_holds = [hold for hold in book.open_holds if hold.kind in ("lease", "order")]

    def survey(self, posting: Posting) -> None:
        ref, theirs = _ref_of(posting), self._export.items
        if posting.cause == OPENING:
            self._opened = max(self._opened, posting.ts)
            return
        if posting.venue_id is not None and posting.venue_id in theirs:
            self._by_venue_id[posting.venue_id] = ref
        if ref in theirs:
            self._named.add(ref)
        if ref in theirs or posting.venue_id in theirs or self._is_inside(posting.ts):
            self._wanted.add(ref)

    def add(self, posting: Posting) -> None:
        ref = _ref_of(posting)
        if ref not in self._wanted or posting.cause == OPENING or (ref == UNNAMED and not self._is_inside(posting.ts)):
            return
        item = self._booked.get(ref) or self._booked.setdefault(ref, Booked(posting.ts))
        item.number, item.value, item.fee = posting.number, item.value + posting.value, item.fee + (posting.fee or 0)
        if posting.amount:
            item.lots[posting.price] += posting.amount
        if posting.cause == ADJUSTMENT and posting.amount < 0:
            item.credits += posting.amount
            item.credited_apart += posting.amount if (posting.id or "").startswith(f"{_CREDIT}:") else 0

    def compare(self) -> Comparison:
        pairs = [
            each
            for each in self._pairs()
            if any(side and self._is_inside(side.ts) for side in (each.ledger, each.export))
        ]
        if all(item.credits == item.amount for item in self._export.items.values()):  # a credit note lists no charges
            pairs = [each for each in pairs if each.export]
        is_foreign = sum(each.export is None for each in pairs) >= _MANY and not any(
            each.ledger and each.export for each in pairs
        )
        for each in pairs:
            each.adjustments = self._adjustments(each)
            if each.adjustments:
                each.obstacle = _FOREIGN if is_foreign else self._obstacle(each)
        differences = sorted((each for each in pairs if each.adjustments), key=lambda each: each.ts or 0)
        return Comparison(self._start, self._end, len(pairs) - len(differences), differences)

    def _is_inside(self, ts: int | None) -> bool:
        return ts is None or self._start <= ts < self._end

    def _goes_by_venue_ids(self) -> bool:
        """Both may be small numbers, so one kind of reference holds for the whole file."""
        return len(self._by_venue_id) >= len(self._named)

    def _pairs(self) -> Iterator[Difference]:
        booked, pairs, by_venue = self._booked, dict[str, Difference](), self._goes_by_venue_ids()
        taken = set(self._by_venue_id.values())
        for theirs, item in self._export.items.items():
            ref = self._by_venue_id.get(theirs, theirs) if by_venue or theirs not in booked else theirs
            if by_venue and theirs not in self._by_venue_id and ref in taken:
                ref = f"venue:{theirs}"
            if ref not in booked and UNNAMED in booked:
                if not self._is_inside(item.ts):
                    continue
                ref = UNNAMED
            pair = pairs.setdefault(ref, Difference(ref, theirs, booked.get(ref), Item(item.ts)))
            assert pair.export
            pair.export.fee, pair.export.credits = pair.export.fee + item.fee, pair.export.credits + item.credits
            for price, amount in item.lots.items():
                pair.export.lots[price] += amount
        yield from pairs.values()
        yield from (Difference(ref, None, item, None) for ref, item in booked.items() if ref not in pairs)

    def _adjustments(self, pair: Difference) -> list[dict[str, Any]]:
        """None if they agree. What is added goes first, so that no window falls below 0 on the way."""
        ours, theirs = pair.ledger or Booked(None), pair.export or Item(None)
        is_credit = theirs.amount == theirs.credits < 0  # for a charge that lies before the export
        more = self._in_steps(theirs.amount) - (ours.credits if is_credit else ours.amount)
        if not is_credit and more == -ours.credited_apart:  # the export is older than the refund
            more = NOTHING
        changes: list[dict[str, Any]] = [{"amount": more}] if more else []
        if self._book.budget.trades:
            changes = self._trades(ours, theirs, more, by_price=not is_credit)
            if self._export.has_fees or (changes and pair.export is None):
                fee = theirs.fee - ours.fee
                changes = [each | {"fee": 0} for each in changes] or [{"amount": 0}] * bool(fee)
                changes[-1:] = [each | {"fee": fee} for each in changes[-1:]]
        elif more and not ours.amount + more:
            changes[0]["value"] = -ours.value
        ref = pair.ref if len(pair.ref) < 200 else sha256(pair.ref.encode()).hexdigest()
        at = min(self._end - 1, time.time_ns() // 1_000_000) if pair.ts is None else pair.ts
        about = {"ref": pair.ref, "at": at, "note": f"reconciled: {pair.kind}"}
        about |= {"venue_id": pair.theirs} if pair.theirs not in (None, pair.ref) else {}
        start = f"{_CREDIT if is_credit else 'reconcile'}:{ref}:{ours.number}"
        return [each | about | {"id": f"{start}:{place}"} for place, each in enumerate(changes, 1)]

    def _trades(self, ours: Item, theirs: Item, more: Decimal, by_price: bool) -> list[dict[str, Any]]:
        counts_money = self._book.budget.counts_money
        price, their_price = ours.average_price(counts_money), theirs.average_price(counts_money)
        if None in ours.lots or None in theirs.lots or not by_price:
            known = price if their_price is None else their_price
            return [{"amount": more, "price": None if known is None else float(known)}] if more else []
        if not more and price is not None and their_price is not None:
            gap, money = abs((price - their_price) * ours.amount), abs(price * ours.amount)
            # Where the amount is money, each posting's price is that of an amount that was rounded to a step.
            noise = price * self._book.budget.step * len(ours.lots) if counts_money else min(_HALF_CENT, money / 10**6)
            if gap <= noise:
                return []
        lots = {price: self._in_steps(amount) for price, amount in theirs.lots.items()}
        if lots:  # as a worker rounds the total, and not each part
            lots[max(lots, key=lots.__getitem__)] += self._in_steps(theirs.amount) - sum(lots.values())
        changes = [(lots.get(price, NOTHING) - ours.lots.get(price, NOTHING), price) for price in {*ours.lots, *lots}]
        return [{"amount": amount, "price": price} for amount, price in sorted(changes, reverse=True) if amount]

    def _in_steps(self, amount: Decimal) -> Decimal:
        return Decimal(self._step.text(self._step.round_up(amount.copy_abs()))).copy_sign(amount)

    def _obstacle(self, pair: Difference) -> str | None:
        book = self._book
        if self._start == ALWAYS or self._end == NEVER:
            return "no span is known; give --from and --to"
        if self._export.skipped:
            return "some rows could not be read"
        if not book.budget.ledger:
            return "ledger is off"
        if pair.ref == UNNAMED:
            return f"leases name no wins; book the total with `stream-alloc adjust --ref {UNNAMED}`"
        if hold := self._open.get(pair.ref) or self._may_explain(pair):
            advice = (
                "send its win or loss, as `settle` is for orders" if hold.kind == "bid" else "run `stream-alloc settle`"
            )
            return f"{hold.kind} {hold.key} is open; wait, or {advice}"
        unlisted_until = book.lost_until if pair.export is None else max(book.lost_until, self._opened)
        if (self._start if pair.ts is None else pair.ts) <= unlisted_until:
            return "the topic does not list all that was spent by then"
        if book.budget.trades and any(each["amount"] and each["price"] is None for each in pair.adjustments):
            return "its price is not known; name the column with --map price=COLUMN"
        return None

    def _may_explain(self, pair: Difference) -> Hold | None:
        """A lease names no wins, and the venue's id for an order is not known before its first fill."""
        kinds = ("lease", "order") if self._by_venue_id and self._goes_by_venue_ids() else ("lease",)
        holds = [hold for hold in self._unnamed_holds if hold.kind in kinds] if pair.ledger is None else []
        return next((hold for hold in holds if pair.ts is None or pair.ts > hold.placed - CLOCK_SKEW_MS), None)


def _ref_of(posting: Posting) -> str:
    return UNNAMED if posting.cause == USAGE else posting.ref or posting.id or UNNAMED
