"""The input, as one class for each type of event. They hold checked values only."""

from decimal import Decimal
from typing import Any, ClassVar, Final, NamedTuple

from mypy_extensions import mypyc_attr

from stream_alloc.core.records.fields import Money

Id = str | int | None
SLOTS: Final = ("slot_1", "slot_2", "slot_3")


# A file that is out of order is sorted through pickles. `acyclic` spares each event the garbage collector.
@mypyc_attr(serializable=True, acyclic=True)
class Event:
    __slots__ = ("id", "stream", "ts")
    type: ClassVar[str] = ""
    stream: str
    id: Id
    ts: int

    def details(self) -> dict[str, Any]:
        """The fields beyond `type`, `stream`, `id` and `ts`, as a record spells them. None is left out."""
        raise NotImplementedError


@mypyc_attr(acyclic=True)
class Price(Event):
    """A quote, or else a trade at `bid` = `ask`. A side that is missing has price 0, a size that is None.

    So has a side of 0 or under. Then `signed` has both sides as they came, for the budgets that take such prices.
    """

    __slots__ = ("ask", "ask_size", "bid", "bid_size", "has_both_sides", "is_quote", "signed")
    type: ClassVar[str] = "price"

    def __init__(self, stream: str, id: Id, ts: int, bid: float, ask: float) -> None:
        self.stream = stream
        self.id = id
        self.ts = ts
        self.bid = bid
        self.ask = ask
        self.bid_size: Money | None = None
        self.ask_size: Money | None = None
        self.is_quote = False
        self.has_both_sides = True  # the feed has both, even if one is empty in this tick
        self.signed: tuple[float | None, float | None] | None = None

    def sides(self) -> tuple[float | None, float | None]:
        return (self.bid or None, self.ask or None) if self.signed is None else self.signed

    def details(self) -> dict[str, Any]:
        bid, ask = self.sides()
        if not self.is_quote:
            return {"price": bid, "size": self.bid_size}
        return {"bid": bid, "bid_size": self.bid_size, "ask": ask, "ask_size": self.ask_size}


@mypyc_attr(acyclic=True)
class Item(Event):
    __slots__ = ("click_rate", "floor", "slots", "value", "weight")
    type: ClassVar[str] = "item"

    def __init__(self, stream: str, id: Id, ts: int, value: float, weight: Money) -> None:
        self.stream = stream
        self.id = id
        self.ts = ts
        self.value = value
        self.weight = weight
        # For a backtest that plays it as an auction.
        self.floor: Money | None = None
        self.click_rate: float | None = None
        self.slots: list[Money] | None = None  # the prices of those above the last, best first

    def details(self) -> dict[str, Any]:
        as_auction = {"floor": self.floor, "click_rate": self.click_rate}
        return {
            "value": self.value,
            "weight": self.weight,
            **as_auction,
            **dict(zip(SLOTS, self.slots or (), strict=False)),
        }


@mypyc_attr(acyclic=True)
class Auction(Event):
    """At least one of `value` and `values` is given."""

    __slots__ = ("click_rate", "floor", "value", "values")
    type: ClassVar[str] = "auction"

    def __init__(self, stream: str, id: Id, ts: int, value: float | None) -> None:
        self.stream = stream
        self.id = id
        self.ts = ts
        self.value = value
        self.values: dict[str, float] | None = None
        self.floor: Money | None = None
        self.click_rate: float | dict[str, float] | None = None

    def click_rate_for(self, budget: str) -> float | None:
        rate = self.click_rate
        return rate.get(budget) if isinstance(rate, dict) else rate

    def details(self) -> dict[str, Any]:
        return {"value": self.value, "values": self.values, "floor": self.floor, "click_rate": self.click_rate}


@mypyc_attr(acyclic=True)
class Outcome(Event):
    """How an auction ended. `budget`, `lease` and `value` describe a bid that the worker did not make itself.

    With slots, `value` is also what the slot that was won is worth.
    """

    __slots__ = ("budget", "cost", "cost_assumed", "lease", "min_to_win", "value")

    def __init__(self, stream: str, id: Id, ts: int, cost: Money | None) -> None:
        self.stream = stream
        self.id = id
        self.ts = ts
        self.cost = cost
        self.cost_assumed = False  # it is a bidder's guess
        self.min_to_win: Money | None = None
        self.budget: str | None = None
        self.lease: str | None = None
        self.value: float | None = None

    def details(self) -> dict[str, Any]:
        about_the_bid = {"budget": self.budget, "lease": self.lease, "value": self.value}
        return {
            "cost": self.cost,
            "cost_assumed": self.cost_assumed or None,
            "min_to_win": self.min_to_win,
            **about_the_bid,
        }


@mypyc_attr(acyclic=True)
class Win(Outcome):
    __slots__ = ()
    type: ClassVar[str] = "win"


@mypyc_attr(acyclic=True)
class Loss(Outcome):
    __slots__ = ()
    type: ClassVar[str] = "loss"


@mypyc_attr(acyclic=True)
class Addressed(Event):
    """An event for one budget."""

    __slots__ = ("budget",)

    def __init__(self, stream: str, id: Id, ts: int, budget: str) -> None:
        self.stream = stream
        self.id = id
        self.ts = ts
        self.budget = budget


@mypyc_attr(acyclic=True)
class Fill(Addressed):
    """An order's total so far, at its average price."""

    type: ClassVar[str] = "fill"
    order: int
    filled: Money
    price: float
    final: bool
    venue_id: str | None = None
    fee: Decimal | None = None  # so far

    def details(self) -> dict[str, Any]:
        traded = {"filled": self.filled, "price": self.price if self.filled else None, "final": self.final}
        return {"budget": self.budget, "order": self.order, **traded, "venue_id": self.venue_id, "fee": self.fee}


class Adjustment(Addressed):
    """Signed changes to what a budget has spent and gained."""

    __slots__ = ("amount", "at", "fee", "is_signed", "issued", "note", "price", "ref", "value", "venue_id")
    type: ClassVar[str] = "adjust"
    amount: Decimal
    price: float | None
    value: float | None
    fee: Decimal | None
    at: int | None
    ref: str | None
    venue_id: str | None
    note: str | None
    issued: int  # by its sender's clock, or 0
    is_signed: bool

    def details(self) -> dict[str, Any]:
        numbers = {"amount": self.amount, "price": self.price, "value": self.value, "fee": self.fee}
        texts = {"ref": self.ref, "venue_id": self.venue_id, "note": self.note}
        return {"budget": self.budget, **numbers, "at": self.at, **texts, "issued": self.issued or None}


class LeaseRequest(Addressed):
    __slots__ = ("amount",)
    type: ClassVar[str] = "lease"
    amount: Money

    def details(self) -> dict[str, Any]:
        return {"budget": self.budget, "amount": self.amount}


class ClickSums(NamedTuple):
    """Of a lease's bids that are paid per click, each with its rate p, bid b and value v. Money is in units."""

    expected: float  # p, over all
    open_mean: float  # p*b, over the open ones
    open_squares: float  # p*b^2
    unclicked_mean: float  # p*(1 - p)*v, over those that may have been shown and had no click
    unclicked_variance: float  # p*(1 - p)*v^2


class Usage(Addressed):
    """A lease's totals so far. event.schema.json describes the fields."""

    __slots__ = (
        "assumed_wins", "click_sums", "final", "losses", "offers", "prices", "refused", "seen", "spent", "still_held",
        "unknown_costs", "value", "wins",
    )  # fmt: skip
    type: ClassVar[str] = "usage"
    spent: Money
    value: float
    offers: int
    final: bool
    wins: dict[str, Money]
    seen: list[list[float]] | None
    refused: float
    losses: int
    unknown_costs: int
    prices: list[list[float]]
    assumed_wins: list[str]
    still_held: Money | None
    click_sums: ClickSums | None

    def details(self) -> dict[str, Any]:
        return {
            "budget": self.budget,
            "spent": self.spent,
            "value": self.value,
            "offers": self.offers,
            "final": self.final,
            "wins": self.wins or None,
            "seen": self.seen,
            "refused": self.refused or None,
            "losses": self.losses or None,
            "unknown_costs": self.unknown_costs or None,
            "prices": self.prices or None,
            "assumed_wins": self.assumed_wins or None,
            "still_held": self.still_held,
            "click_sums": self.click_sums._asdict() if self.click_sums else None,
        }
