"""`Bidder`: checks what the caller gives, and keeps each budget supplied with leases in the background."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from math import inf
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Final, Self

from stream_alloc.bidder.leased_budget import LeasedBudget, Wires
from stream_alloc.bidder.link import Link
from stream_alloc.core.errors import BudgetError, EventError, StreamAllocError, UsageError, counted, quoted
from stream_alloc.core.limits import ID_CHARS, LARGEST_NUMBER, SMALLEST_NUMBER
from stream_alloc.core.records import fields as read
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.registry import read_definitions, read_manifest
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.faults import check_reachable
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Connection, Names, Tls
from stream_alloc.kafka.tasks import Tasks
from stream_alloc.kafka.tokens import ClientCredentials, MskIam, Tokens

logger = logging.getLogger(__name__)

Amount = Decimal | float | str
File = str | PathLike[str]

_MECHANISMS: Final = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")
_POLL_SECONDS: Final = 0.02
_CONFIRM_SECONDS: Final = 3.0


class Bidder:
    """Bids for auction budgets that have a `max_lease`. Use it from one event loop; it is not thread-safe.

    Entering waits for a worker's first answers, which may be refusals, and reads `out_of_range` once. Leaving waits
    for open bids, and settles the leases. No wait lasts longer than `timeout` seconds, so with clicks set it above
    `bid_timeout`. A lease with open bids then stays reserved. Events that Kafka has not taken are logged, ready for
    `stream-alloc feed`, and leaving raises.

    It asks for the next lease after a third of `lease_time`, or once half of the money is in use, and for what its
    latest rate would use in twice `lease_time`. It reads its budgets' whole partitions, so busy neighbours cost time.

    The other keywords are the commands' flags of the same names. No environment variable is read.
    """

    def __init__(
        self,
        budgets: Iterable[str],
        *,
        bootstrap: str = "127.0.0.1:9092",
        prefix: str = "alloc",
        timeout: float = 90.0,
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
        self._names = [] if isinstance(budgets, str) else list(dict.fromkeys(budgets))
        if not self._names:
            raise UsageError("budgets must be a list of one or more budgets' names")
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
        self._connection = Connection(
            bootstrap=bootstrap,
            names=Names(prefix),
            tls=Tls(ca, cert, key, tls_key_password) if tls or ca or cert or key else None,
            sasl_mechanism="OAUTHBEARER" if tokens else mechanism,
            sasl_username=sasl_username,
            sasl_password=sasl_password,
            tokens=tokens,
        )
        self._timeout = timeout
        self._leased_budgets: dict[str, LeasedBudget] = {}
        self._links: dict[int, Link] = {}
        self._tasks = Tasks()
        self._is_open = False

    def bid(
        self, budget: str, id: str | int, value: float, floor: Amount | None = None, *, click_rate: float | None = None
    ) -> Decimal | None:
        """What to bid for an auction worth `value`, or None to pass. It never waits. Raises EventError."""
        least = read.money(floor, "floor") if floor else 0.0
        if type(value) is not float or not SMALLEST_NUMBER <= value <= LARGEST_NUMBER:
            value = read.number(_plain(value), "value")
        rate = 0.0 if click_rate is None else read.rate_if_readable(_plain(click_rate)) or 0.0
        return self._leased(budget).bid(_key(id), value, least, monotonic(), rate)

    def win(
        self,
        budget: str,
        id: str | int,
        cost: Amount | None = None,
        *,
        min_to_win: Amount | None = None,
        value: float | None = None,
    ) -> None:
        """Book a win or a click, once and whenever. One that another process bid for needs a `cost`. Raises EventError.

        With no `cost` the bid is spent, until a second call gives one. With slots, `value` is that of the slot.
        """
        slot = None if value is None else read.number(_plain(value), "value")
        least = read.money_if_readable(min_to_win)
        self._leased(budget).win(_key(id), read.reported_cost(cost), least, monotonic(), slot)

    def loss(self, budget: str, id: str | int, cost: Amount | None = None, *, min_to_win: Amount | None = None) -> None:
        """Release a bid. Give the winning price if the exchange does. Raises EventError."""
        price = read.money_if_readable(min_to_win) or read.reported_cost(cost)
        self._leased(budget).loss(_key(id), price, monotonic())

    def counts(self, budget: str) -> dict[str, int]:
        """Since entering: `bids`, `wins`, `losses`, `timeouts`, `stray_wins` and `leases`, and passes by their reason.

        The reasons are `no_lease`, `no_money`, `below_step`, `below_floor`, `out_of_range` and `duplicate`.
        """
        return dict((self._leased_budgets.get(budget) or self._leased(budget)).counts)

    async def __aenter__(self) -> Self:
        if self._leased_budgets:
            raise UsageError("a Bidder can be entered only once")
        log, holder = KafkaLog(self._connection), secrets.token_hex(8)
        homes, budgets = await self._look_up(log)
        for budget in budgets:
            home = home_partition(budget.stream, homes)
            if home not in self._links:
                link = self._links[home] = Link(log, self._connection.names, home, holder)
                self._tasks.start(link.keep_sending())
                self._tasks.start(link.keep_hearing(self._hear))
            woken = asyncio.Event()
            self._leased_budgets[budget.name] = LeasedBudget(budget, holder, Wires(self._links[home].send, woken.set))
            self._tasks.start(_tend(self._leased_budgets[budget.name], woken))
        try:
            if not await self._until(
                lambda: all(leased.terms for leased in self._leased_budgets.values()), self._timeout
            ):
                cause = self._fault() or "is `stream-alloc run` running?"
                raise LogError(f"no worker answered a request for a lease in {self._timeout:g} s: {cause}")
        except BaseException:
            with suppress(StreamAllocError):
                await self._leave(_CONFIRM_SECONDS, confirm_seconds=0)
            raise
        for link in self._links.values():
            link.is_patient = True
        self._is_open = True
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._leave(self._timeout, _CONFIRM_SECONDS)

    async def _look_up(self, log: KafkaLog) -> tuple[int, list[Budget]]:
        names = self._connection.names
        await check_reachable(self._connection)
        advice = "Check the prefix, or run `stream-alloc apply` first"
        try:
            manifest, definitions = await read_manifest(log, names), await read_definitions(log, names, fenced=False)
        except LogError as error:
            raise LogError(f"{error}. {advice}") from None
        for name in self._names:
            if name not in definitions or definitions[name].deleted:
                raise BudgetError(f"there is no budget {quoted(name)} under prefix {names.prefix}")
            if definitions[name].budget.max_lease is None:
                raise BudgetError(f"budget {quoted(name)} grants no leases; it needs kind auction and max_lease")
        if manifest is None:
            raise LogError(f"no budgets under prefix {names.prefix} yet. {advice}")
        return manifest.homes, [definitions[name].budget for name in self._names]

    async def _leave(self, seconds: float, confirm_seconds: float) -> None:
        leased_budgets, links = self._leased_budgets.values(), self._links.values()
        async with self._tasks:
            try:
                for leased in leased_budgets:
                    leased.leave(monotonic())
                await self._until(lambda: not any(leased.leases for leased in leased_budgets), seconds)
                self._is_open = False
                for name, leased in self._leased_budgets.items():
                    leased.report_all()
                    if leased.leases:
                        logger.warning("%r has open bids, so these stay reserved: %s", name, " ".join(leased.leases))
                if not await self._until(lambda: not any(link.unsent for link in links), seconds):
                    unsent = counted(sum(len(link.unsent) for link in links), "event")
                    raise LogError(f"{unsent} did not reach Kafka and went to the log: {self._fault() or 'no answer'}")
                await self._until(lambda: not any(leased.unconfirmed for leased in leased_budgets), confirm_seconds)
            finally:
                self._is_open = False
                for leased in leased_budgets:
                    leased.report_all()
                for _, event in (record for link in links for record in link.unsent):
                    logger.error("not sent: %s", event.decode())

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Raises what ended a task in the background."""
        deadline = monotonic() + seconds
        while not condition() and monotonic() < deadline:
            await self._tasks.finish_within(_POLL_SECONDS)
        return condition()

    def _fault(self) -> str | None:
        return next(filter(None, (link.fault() for link in self._links.values())), None)

    def _hear(self, answer: Decision) -> None:
        if answer.budget in self._leased_budgets:
            self._leased_budgets[answer.budget].hear(answer, monotonic())

    def _leased(self, budget: str) -> LeasedBudget:
        if not self._is_open:
            raise UsageError("a Bidder works only inside `async with`")
        if budget not in self._leased_budgets:
            raise EventError("no_budget", f"budget {quoted(budget)} is not one that this Bidder was given")
        return self._leased_budgets[budget]


async def _tend(leased: LeasedBudget, woken: asyncio.Event) -> None:
    while True:
        leased.tend(monotonic())
        woken.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(None if leased.due == inf else max(0.001, leased.due - monotonic())):
                await woken.wait()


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
