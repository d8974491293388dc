"""Bids from leases, and their outcomes."""

from typing import Final

from litestar import post
from litestar.datastructures import State
from litestar.params import RawBody
from msgspec import Struct

from stream_alloc.api.bodies import parsed
from stream_alloc.api.refusals import Refusal, refusal_naming
from stream_alloc.api.service import Service
from stream_alloc.core.errors import EventError
from stream_alloc.core.money import plain

_MOST_UNSENT: Final = 100_000


class Notice(Struct, forbid_unknown_fields=True, gc=False):
    budget: str
    id: str | int


class Auction(Notice):
    """`value` is what a win, or with `click_rate` a click, is worth. `floor` is the least bid that counts."""

    value: float | str
    floor: float | str | None = None
    click_rate: float | str | None = None


class Loss(Notice):
    """`cost` or `min_to_win` is the winning price, if the exchange gives it."""

    cost: float | str | None = None
    min_to_win: float | str | None = None


class Win(Loss):
    """With no `cost` the bid is spent, until a second call gives one. With slots, `value` is that of the slot."""

    value: float | str | None = None


class Bid(Struct):
    """`amount` is a decimal, or null to pass."""

    amount: str | None


class Noted(Struct):
    pass


@post("/v1/bid", status_code=200, opt={"takes": Auction})
async def bid(state: State, body: RawBody) -> Bid:
    """Answers from a lease, without waiting for Kafka. A budget's first bid asks for one, and passes."""
    auction = parsed(body, Auction)
    try:
        amount = _open(state).bidder.bid(
            auction.budget, auction.id, auction.value, auction.floor, click_rate=auction.click_rate
        )
    except EventError as error:
        raise _refusal(error) from None
    return Bid(None if amount is None else plain(amount))


@post("/v1/win", status_code=200, opt={"takes": Win})
async def win(state: State, body: RawBody) -> Noted:
    """Books a win or a click, once however often it is sent. Send it to the server that bid."""
    won = parsed(body, Win)
    service = _open(state)
    if service.supply.unsent() >= _MOST_UNSENT:
        raise Refusal(503, f"{_MOST_UNSENT:,} reports already wait for Kafka; send this win again later")
    try:
        service.bidder.win(won.budget, won.id, won.cost, min_to_win=won.min_to_win, value=won.value)
    except EventError as error:
        raise _refusal(error) from None
    return Noted()


@post("/v1/loss", status_code=200, opt={"takes": Loss})
async def loss(state: State, body: RawBody) -> Noted:
    """Releases a bid. Send it to the server that bid."""
    lost = parsed(body, Loss)
    try:
        _open(state).bidder.loss(lost.budget, lost.id, lost.cost, min_to_win=lost.min_to_win)
    except EventError as error:
        raise _refusal(error) from None
    return Noted()


def _open(state: State) -> Service:
    service: Service = state["service"]
    if not (service.supply.is_open and service.mirror.registry.is_loaded()):
        raise Refusal(503, f"the server is {service.unready()}")
    return service


def _refusal(error: EventError) -> Refusal:
    if error.reason == "no_budget":
        return Refusal(404, str(error), "budget")
    return refusal_naming(error, (*Auction.__struct_fields__, *Win.__struct_fields__))
