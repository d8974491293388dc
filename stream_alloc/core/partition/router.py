"""A set of budgets, and the routing of each event to those that it is for."""

from collections.abc import Mapping
from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.bidding.auctions import Campaign
from stream_alloc.core.bidding.campaigns import Campaigns
from stream_alloc.core.bidding.items import ItemAccount, Knapsack, Pool
from stream_alloc.core.budgets import changes
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.adjustments import adjust
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.errors import BudgetError, EventError, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.definitions import check_parent, check_same_ledger, check_together, still_used
from stream_alloc.core.records.events import (
    Addressed,
    Adjustment,
    Auction,
    Event,
    Fill,
    Item,
    LeaseRequest,
    Outcome,
    Price,
    Usage,
)
from stream_alloc.core.records.fields import looks_unset, not_above_zero
from stream_alloc.core.records.stored import Purged
from stream_alloc.core.times import format_rfc3339
from stream_alloc.core.trading.trader import Trader

Kinds = Mapping[str, type[Account[Any]]]
_ACCOUNTS: Final[Kinds] = {
    "sell": Trader,
    "buy": Trader,
    "knapsack": Knapsack,
    "auction": Campaign,
    "pool": Pool,
}
_READS: Final = {"sell": "price", "buy": "price", "knapsack": "item", "auction": "auction"}
_SURELY_SET_MS: Final = 1 << 32


class Stream:
    """The budgets of one stream, in the order in which they first came."""

    __slots__ = ("campaigns", "live", "only", "reads")

    def __init__(self) -> None:
        self.live: list[Account[Any]] = []
        self.only: Account[Any] | None = None  # as on most streams; a list costs each event two more cache misses
        self.reads: str | None = None  # the one type of event that they all read, if there is one
        self.campaigns: Campaigns | None = None

    def readers(self, type: str) -> list[Account[Any]]:
        return self.live if type == self.reads else [each for each in self.live if _READS[each.budget.kind] == type]

    def join(self, account: Account[Any]) -> None:
        if isinstance(account, Pool):  # it reads no event itself
            return
        reads = _READS[account.budget.kind]
        self.reads = reads if not self.live or self.reads == reads else None
        for accounts in self._lists(account):
            accounts.append(account)
            if len(accounts) > 1 and accounts[-2].rank > account.rank:  # it was deleted, and takes its old place
                accounts.sort(key=lambda each: each.rank)
        self.only = account if len(self.live) == 1 else None

    def leave(self, account: Account[Any]) -> None:
        if isinstance(account, Pool):
            return
        for accounts in self._lists(account):
            accounts.remove(account)
        self.only = self.live[0] if len(self.live) == 1 else None

    def _lists(self, account: Account[Any]) -> list[list[Any]]:
        campaigns = self.campaigns if account.budget.kind == "auction" else None
        return [self.live] if campaigns is None else [self.live, campaigns.live]


class Router:
    def __init__(self, kinds: Kinds = _ACCOUNTS) -> None:
        self._kinds = kinds
        self.context = Context()
        self.accounts: dict[str, Account[Any]] = {}
        self.streams: dict[str, Stream] = {}
        self.purged: dict[str, Purged] = {}
        self.redefined: dict[str, None] = {}
        self.just_purged: list[Account[Any]] = []  # their records are still to be removed
        self.unread = 0  # prices and losses on streams without a budget

    def apply(self, budget: Budget, now: int | None = None) -> str | None:
        """Add or change a budget. Returns why its floor ended, if it did. Raises BudgetError."""
        if budget.name in self.purged:
            raise BudgetError(f"budget {quoted(budget.name)} was purged, and can't start again; use a new name")
        account = self.accounts.get(budget.name)
        budget = budget.begun(account.budget if account else None, now)
        if account is not None and account.budget == budget and not account.calendar.deleted:
            self._mark(account)  # for its revision
            return None
        if account is not None:
            check_same_ledger(account.budget, budget)
        if budget.parent is not None:
            pool = self.accounts.get(budget.parent)
            check_parent(budget, None if pool is None or pool.calendar.deleted else pool.budget)
        if isinstance(account, ItemAccount):
            account.check_parent(budget)
        if account is None or account.calendar.deleted:
            self._check_room(budget)
        if account is None:
            account = self.open(budget, deleted=False)
            live = now is not None and budget.period is None and now < account.window.end
            account.window.pending_change.begin(live=live, interrupted=False)
        resumes = account.calendar.deleted
        note = changes.change(account, budget, now)
        if isinstance(account, ItemAccount):
            account.follow_parent()
        if resumes:
            self.streams[budget.stream].join(account)
        self._mark(account)
        return note

    def delete(self, name: str, now: int | None = None) -> None:
        if name in self.purged:
            self.redefined[name] = None  # for its revision
            return
        account = self.accounts.get(name)
        if account is None:
            raise BudgetError(f"there is no budget {quoted(name)}")
        for each in self.streams[account.stream].live if isinstance(account, Pool) else []:
            if each.budget.parent == name:
                raise still_used(name, each.name)
        self._mark(account)
        if not account.calendar.deleted:
            self.streams[account.stream].leave(account)
            changes.delete(account, now)

    def check_purge(self, name: str, now: int) -> None:
        """Raises BudgetError while its money may still move."""
        if (account := self.accounts.get(name)) is None:
            return
        for each in self.accounts.values() if isinstance(account, Pool) else ():
            if each.budget.parent == name:
                raise BudgetError(f"pool {quoted(name)} gets the late reports of {quoted(each.name)}; purge that first")
        if any(hold.kind != "pool" for hold in account.ledger.open_holds()):
            raise BudgetError(f"budget {quoted(name)} has open bids, orders or leases; settle them before a purge")
        until = account.calendar.clock + limits.CLOSED_BID_MS + account.budget.bid_timeout
        gets_reports = isinstance(account, Campaign) or account.budget.confirm or account.calendar.past
        if gets_reports and now < until:
            raise BudgetError(f"budget {quoted(name)} may get late reports; purge it after {format_rfc3339(until)}")

    def purge(self, name: str, now: int) -> None:
        """Delete it, and keep only a `Purged`. Raises BudgetError."""
        self.check_purge(name, now)
        self.delete(name, now)
        if (account := self.accounts.pop(name, None)) is None:
            return
        stream = self.streams[account.stream]
        if isinstance(account, Campaign) and stream.campaigns is not None:
            stream.campaigns.remove(name)
            stream.campaigns = stream.campaigns if stream.campaigns.accounts else None
        self.context.pools.pop(name, None)
        self.context.count_holds(-account.ledger.hold_count)
        self.just_purged.append(account)
        spent = account.window.balance.step.text(account.ledger.spent_in_all)
        seq, postings = account.writer.seq, account.ledger.journal.number if account.ledger.journal else 0
        self.add_purged(name, Purged(account.rank, account.revision, account.stream, seq, spent, postings))

    def add_purged(self, name: str, purged: Purged) -> None:
        """It keeps its rank, by which remembered ids name their holders."""
        self.purged[name], self.context.streams[name] = purged, purged.stream

    def rewind(self, name: str, now: int) -> None:
        if (account := self.accounts.get(name)) is not None and account.calendar.is_ahead_of(now):
            self._mark(account)
            changes.rewind(account, now)

    def open(self, budget: Budget, deleted: bool) -> Account[Any]:
        account = self._kinds[budget.kind](budget, self.context)
        account.rank, self.accounts[budget.name] = len(self.context.streams), account
        self.context.streams[budget.name] = budget.stream
        stream = self.streams.get(budget.stream)
        if stream is None:
            stream = self.streams[budget.stream] = Stream()
        if isinstance(account, Campaign):
            stream.campaigns = stream.campaigns or Campaigns(budget.stream, self.context)
            stream.campaigns.add(account)
        if not deleted:
            stream.join(account)
        account.calendar.redefine(budget, deleted=deleted)
        return account

    def decide(self, event: Event, offset: int, arrived: int) -> None:
        """Add the decisions to the context. Raises EventError, and then nothing has changed."""
        self.decide_on(self.streams.get(event.stream), event, offset, arrived)

    def decide_on(self, stream: Stream | None, event: Event, offset: int, arrived: int) -> None:
        """For a caller that has looked the event's stream up."""
        context = self.context
        context.offset, context.arrived = offset, arrived
        if stream is not None and event.ts < _SURELY_SET_MS:
            self._check_time(event, stream, arrived)
        if isinstance(event, Addressed):
            self._deliver(event)
        elif stream is None or not self._offer(event, stream):
            self._decide_without_reader(event, stream)

    def forget_changes(self) -> None:
        """Drop what was kept for the next write. A router that is never stored must call this too."""
        for account in self.context.changed:
            account.mark_stored()
        self.context.changed.clear()
        self.redefined.clear()
        self.just_purged.clear()

    def status(self, now: int = 0) -> list[dict[str, Any]]:
        """`now`, on the broker's clock, shows holds that have waited too long on a silent stream."""
        return [self.accounts[name].status(now) for name in sorted(self.accounts)]

    def purged_status(self) -> list[dict[str, Any]]:
        return [
            {"budget": name, "revision": each.revision, "seq": each.seq, "spent_all_windows": each.spent}
            for name, each in self.purged.items()
        ]

    def _offer(self, event: Event, stream: Stream) -> bool:
        if isinstance(event, Auction):
            return stream.campaigns is not None and stream.campaigns.auction(event)
        if isinstance(event, Outcome):
            return stream.campaigns is not None and stream.campaigns.outcome(event)
        if isinstance(event, Price) and (not event.has_both_sides or event.signed is not None):
            _check_quote(event, stream.readers("price"))
        only = stream.only
        if only is not None and (isinstance(only, Trader) if isinstance(event, Price) else isinstance(only, Knapsack)):
            only.offer(event)
            return True
        accounts = stream.readers(event.type)
        for account in accounts:
            account.offer(event)
        return len(accounts) > 0

    def _deliver(self, event: Addressed) -> None:
        account = self.accounts.get(event.budget)
        if account is None or account.stream != event.stream:
            raise EventError("no_budget", f"stream {quoted(event.stream)} has no budget {quoted(event.budget)}")
        if isinstance(event, Fill) and isinstance(account, Trader):
            account.fill(event)
        elif isinstance(event, LeaseRequest) and isinstance(account, Campaign):
            account.grant(event)
        elif isinstance(event, Usage) and isinstance(account, Campaign):
            account.use(event)
        elif isinstance(event, Adjustment) and isinstance(account, Pool):
            raise EventError("wrong_kind", f"{quoted(event.budget)} is a pool; adjust the campaign that spent it")
        elif isinstance(event, Adjustment):
            adjust(account, event)
        else:
            message = f"type is {event.type}, but budget {quoted(event.budget)} is of kind {account.budget.kind}"
            raise EventError("wrong_kind", message)

    def _decide_without_reader(self, event: Event, stream: Stream | None) -> None:
        if isinstance(event, Price):
            _check_quote(event, [])
        among_campaigns = stream is not None and stream.campaigns is not None and isinstance(event, (Auction, Outcome))
        if stream is not None and stream.live and not (among_campaigns and stream.readers("auction")):
            reads = " and ".join(sorted({_READS[account.budget.kind] for account in stream.live}))
            message = f"type is {event.type}, but the budgets on stream {quoted(event.stream)} read {reads} events"
            raise EventError("wrong_kind", message)
        if event.type == "win":
            raise EventError("no_budget", f"stream {quoted(event.stream)} has no auction budget to book a win to")
        if isinstance(event, (Item, Auction)):
            self.context.decisions.append(_refusal(event, self.context.offset))
        else:
            self.unread += 1

    def _check_room(self, budget: Budget) -> None:
        stream = self.streams.get(budget.stream)
        if stream is not None and len(stream.live) >= limits.BUDGETS_PER_STREAM:
            check_together([*(account.budget for account in stream.live), budget])

    def _check_time(self, event: Event, stream: Stream, arrived: int) -> None:
        if not looks_unset(event.ts, arrived) or isinstance(event, Fill):
            return
        if any(
            each.budget.period or self.accounts[each.budget.parent or each.name].budget.period for each in stream.live
        ):
            message = f"ts {event.ts} is an unset clock or not in milliseconds, and would open a period of its own"
            raise EventError("bad_time", message)

    def _mark(self, account: Account[Any]) -> None:
        self.redefined[account.name] = None
        account.mark_changed()


def _check_quote(event: Price, accounts: list[Account[Any]]) -> None:
    bid, ask = event.sides()
    if not (event.bid or event.ask or any(account.budget.negative_prices for account in accounts)):
        name = "price" if not event.is_quote else "ask" if bid is None else "bid"
        raise not_above_zero(name, (ask if bid is None else bid) or 0.0)
    served, missing = ("buy", "bid") if bid is None else ("sell", "ask")
    if accounts and not event.has_both_sides and not any(account.budget.kind == served for account in accounts):
        message = f"price and {missing} are missing, and stream {quoted(event.stream)} needs one of them"
        raise EventError("missing_field", message)


def _refusal(event: Item | Auction, offset: int) -> Decision:
    return Decision(
        budget=None,
        stream=event.stream,
        seq=None,
        id=event.id,
        ts=event.ts,
        offset=offset,
        action="reject" if isinstance(event, Item) else "pass",
        reason="no_budget",
        amount="0",
        value=event.value,
        threshold=None,
        spent=None,
        remaining=None,
    )
