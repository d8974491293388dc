"""A venue's or an ad server's export: what it has under each reference."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Final, NamedTuple

from stream_alloc.core.errors import EventError, UsageError
from stream_alloc.core.records import fields as read
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import NOTHING
from stream_alloc.core.times import period_around
from stream_alloc.readers.events import rescale
from stream_alloc.readers.reading import ALIASES, NO_TIME, Reading, Tally
from stream_alloc.readers.tables.table import Table
from stream_alloc.readers.text import TextFile, naming

_REFS: Final = ("ref", "reference", "orderid", "order", "venueid", "clickid", "auctionid", "tradeid", "id")
_QUANTITIES: Final = ("amount", "filled", "executedqty", "quantity", "qty", "size")
_COSTS: Final = ("amount", "cost", "spend", "charge")
_PRICES: Final = ("price", "averageprice", "avgprice", "fillprice", "rate")


@dataclass(slots=True)
class Item:
    """All that one side has under one reference."""

    ts: int | None  # of the first
    lots: dict[float | None, Decimal] = field(default_factory=lambda: defaultdict(Decimal))  # amounts, by price
    fee: Decimal = NOTHING
    credits: Decimal = NOTHING  # the part of its amount that was taken back

    @property
    def amount(self) -> Decimal:
        return sum(self.lots.values(), NOTHING)

    def average_price(self, counts_money: bool) -> Decimal | None:
        if None in self.lots or not self.amount:
            return None
        lots = [(amount, Decimal(str(price))) for price, amount in self.lots.items() if amount]
        if counts_money:
            quantity = sum(amount / price for amount, price in lots if price)
            return self.amount / quantity if quantity else None
        return sum(amount * price for amount, price in lots) / self.amount


class Export(NamedTuple):
    items: dict[str, Item]
    span: tuple[int, int] | None  # of its times
    has_fees: bool
    skipped: int  # rows that could not be read
    notes: list[str]


class _Row(NamedTuple):
    ref: str
    ts: int | None
    amount: Decimal
    price: float | None
    fee: Decimal


def read_export(file: TextFile, reading: Reading, budget: Budget) -> Export:
    """A fee is read only from a column that is named, since venues charge them in other currencies too."""
    is_money = not budget.trades or budget.counts_money
    aliases = {"ref": _REFS, "ts": ALIASES["ts"], "amount": _COSTS if is_money else _QUANTITIES}
    tally, aliases = Tally(), aliases | ({"price": _PRICES, "fee": ()} if budget.trades else {})
    aliases |= {"quantity": _QUANTITIES[1:]} if budget.counts_money else {}
    with naming(file.name):
        if foreign := reading.columns.keys() - aliases.keys():
            raise UsageError(f"--map {min(foreign)}: the fields of this export are {', '.join(aliases)}")
        table = Table(file, replace(reading, aliases=aliases))
        rows = list(table.records(tally, _row))
        if not rows:
            raise UsageError("; ".join(["no row could be read", *tally.losses()[:3], f"tried {tally.source}"]))
    notes = [f"read {tally.source}", *table.notes, *table.time.notes, *tally.remarks()]
    if budget.trades and all(row.amount <= 0 for row in rows):
        rows = [row._replace(amount=-row.amount) for row in rows]
        notes.append("no amount is above 0, so the sign is taken for the side of the trade")
    items: dict[str, Item] = {}
    for row in sorted(rows, key=lambda row: row.ts or 0):
        item = items.get(row.ref) or items.setdefault(row.ref, Item(row.ts))
        item.lots[row.price] += row.amount
        item.fee, item.credits = item.fee + row.fee, item.credits + min(row.amount, NOTHING)
    span = _span([row.ts for row in rows if row.ts is not None], reading.timezone)
    return Export(items, span, reading.columns.get("fee", "none") != "none", tally.skipped, notes)


def _row(fields: dict[str, Any], reading: Reading) -> _Row:
    rescale(fields, reading.scales)
    if "amount" not in fields and fields.keys() >= {"quantity", "price"}:  # for a budget that counts money
        fields["amount"] = str(read.signed(fields["quantity"], "quantity") * read.signed(fields["price"], "price"))
    for name in sorted({"ref", "amount"} - fields.keys()):
        raise UsageError(f"no column is headed {name}; name it with --map {name}=COLUMN")
    ref, amount = read.label(fields["ref"], "ref"), read.signed(fields["amount"], "amount")
    if ref is None:
        raise EventError("missing_field", "ref is empty")
    price = float(read.signed(fields["price"] if amount else 0, "price")) if "price" in fields else None
    ts = None if fields.get("ts") in (None, NO_TIME) else read.time(fields["ts"], NO_TIME)
    return _Row(ref, ts, amount, price, read.signed(fields.get("fee") or 0, "fee"))


def _span(times: list[int], zone: str) -> tuple[int, int] | None:
    """A file of dates covers its last day whole, and one of whole seconds its last second."""
    if not times:
        return None
    if all(period_around(ts, "day", zone)[0] == ts for ts in times):
        return min(times), period_around(max(times), "day", zone)[1]
    return min(times), max(times) + (1 if any(ts % 1000 for ts in times) else 1000)
