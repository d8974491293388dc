"""`Bidder`: checks what the caller gives, and answers from the leases that a `Supply` keeps."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Final, Self

from stream_alloc.bidder.on_demand import IDLE_SECONDS, OnDemand
from stream_alloc.bidder.supply import Supply
from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.limits import ID_CHARS, LARGEST_NUMBER, SMALLEST_NUMBER
from stream_alloc.core.records import fields as read
from stream_alloc.kafka.settings import Connection, Names, Tls
from stream_alloc.kafka.tokens import ClientCredentials, MskIam, Tokens

Amount = Decimal | float | str
File = str | PathLike[str]

_MECHANISMS: Final = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")


class BaseBidder:
    """A `Bidder`'s calls, for a command that has its connection already."""

    def __init__(self, supply: Supply) -> None:
        self._supply = supply

    def bid(
        self,
        budget: str,
        id: str | int,
        value: Amount,
        floor: Amount | None = None,
        *,
        click_rate: Amount | None = None,
    ) -> Decimal | None:
        """What to bid for an auction worth `value`, or None to pass. It never waits. Raises EventError."""
        least = read.money(floor, "floor") if floor else 0.0
        if type(value) is not float or not SMALLEST_NUMBER <= value <= LARGEST_NUMBER:
            value = read.number(_plain(value), "value")
        rate = 0.0 if click_rate is None else read.rate_if_readable(_plain(click_rate)) or 0.0
        now = monotonic()
        return self._supply.for_bid(budget, now).bid(_key(id), value, least, now, rate)

    def win(
        self,
        budget: str,
        id: str | int,
        cost: Amount | None = None,
        *,
        min_to_win: Amount | None = None,
        value: Amount | None = None,
    ) -> None:
        """Book a win or a click, once and whenever. One that another process bid for needs a `cost`. Raises EventError.

        With no `cost` the bid is spent, until a second call gives one. With slots, `value` is that of the slot.
        """
        slot = None if value is None else read.number(_plain(value), "value")
        least = read.money_if_readable(min_to_win)
        self._supply.for_outcome(budget).win(_key(id), read.reported_cost(cost), least, monotonic(), slot)

    def loss(self, budget: str, id: str | int, cost: Amount | None = None, *, min_to_win: Amount | None = None) -> None:
        """Release a bid. Give the winning price if the exchange does. Raises EventError."""
        price = read.money_if_readable(min_to_win) or read.reported_cost(cost)
        self._supply.for_outcome(budget).loss(_key(id), price, monotonic())

    def counts(self, budget: str) -> dict[str, int]:
        """Since entering: `bids`, `wins`, `losses`, `timeouts`, `stray_wins` and `leases`, and passes by their reason.

        The reasons are `no_lease`, `no_money`, `below_step`, `below_floor`, `out_of_range` and `duplicate`.
        """
        return dict((self._supply.budgets.get(budget) or self._supply.for_outcome(budget)).counts)

    async def __aenter__(self) -> Self:
        await self._supply.open()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._supply.close()


class Bidder(BaseBidder):
    """Bids for auction budgets that have a `max_lease`. Use it from one event loop; it is not thread-safe.

    Entering waits for a worker's first answers, which may be refusals, and reads `out_of_range` once. Leaving waits
    for open bids, and settles the leases. No wait lasts longer than `timeout` seconds, so with clicks set it above
    `bid_timeout`. A lease with open bids then stays reserved. Events that Kafka has not taken are logged, ready for
    `stream-alloc feed`, and leaving raises.

    Without `budgets` it bids for any, even one made later. A budget's first bid then asks for a lease, and bids pass
    until that comes. After `idle_timeout` seconds without a bid, its leases go back.

    It asks for the next lease after a third of `lease_time`, or once half of the money is in use, and for what its
    latest rate would use in twice `lease_time`. It reads its budgets' whole partitions, so busy neighbours cost time.

    The other keywords are the commands' flags of the same names. No environment variable is read.
    """

    def __init__(
        self,
        budgets: Iterable[str] | None = None,
        *,
        bootstrap: str = "127.0.0.1:9092",
        prefix: str = "alloc",
        timeout: float = 90.0,
        idle_timeout: float = IDLE_SECONDS,
        tls: bool = False,
        tls_ca: File | None = None,
        tls_cert: File | None = None,
        tls_key: File | None = None,
        tls_key_password: str | None = None,
        sasl_mechanism: str | None = None,
        sasl_username: str | None = None,
        sasl_password: str | None = None,
        oauth_token_url: str | None = None,
        oauth_scope: str | None = None,
        oauth_extensions: Sequence[str] = (),
        aws_region: str | None = None,
    ) -> None:
        names = [] if budgets is None or isinstance(budgets, str) else list(dict.fromkeys(budgets))
        if budgets is not None and not names:
            raise UsageError("budgets must be a list of one or more budgets' names, or left out")
        if not idle_timeout > 0:
            raise UsageError(f"idle_timeout must be above 0, not {quoted(idle_timeout)}")
        ca, cert, key = (Path(file) if file else None for file in (tls_ca, tls_cert, tls_key))
        mechanism = sasl_mechanism and sasl_mechanism.upper()
        if mechanism not in (None, *_MECHANISMS):
            raise UsageError(f"sasl_mechanism is {quoted(sasl_mechanism)}; use one of {', '.join(_MECHANISMS)}")
        tokens: Tokens | None = None
        if mechanism == "OAUTHBEARER":
            if not (oauth_token_url and sasl_username and sasl_password):
                raise UsageError("OAUTHBEARER needs oauth_token_url, and the client as sasl_username and sasl_password")
            tokens = ClientCredentials(
                oauth_token_url, sasl_username, sasl_password, scope=oauth_scope, extensions=oauth_extensions, ca=ca
            )
        elif mechanism == "AWS_MSK_IAM":
            tokens, tls = MskIam(aws_region, bootstrap), True
        connection = Connection(
            bootstrap=bootstrap,
            names=Names(prefix),
            tls=Tls(ca, cert, key, tls_key_password) if tls or ca or cert or key else None,
            sasl_mechanism="OAUTHBEARER" if tokens else mechanism,
            sasl_username=sasl_username,
            sasl_password=sasl_password,
            tokens=tokens,
        )
        super().__init__(Supply(connection, timeout, names) if names else OnDemand(connection, timeout, idle_timeout))


def _key(id: object) -> str:
    if type(id) is not str or not 0 < len(id) <= ID_CHARS:
        read.check_integer_id(id)
        return str(id)
    if not id.isascii():
        try:
            id.encode()
        except UnicodeEncodeError:
            raise EventError("wrong_type", f"id {quoted(id)} is not valid Unicode") from None
    return id


def _plain(value: object) -> object:
    """A model's output is often a NumPy scalar."""
    if hasattr(value, "__float__") and not isinstance(value, (int, Decimal)):
        return value.__float__()
    return value
