"""The auction budgets of one stream. One bid goes out, and its outcome finds its budget by id.

The work for an auction grows with the budgets that it names, never with those on the stream.
"""

from typing import Any

from stream_alloc.core import limits
from stream_alloc.core.bidding.auctions import Campaign
from stream_alloc.core.bidding.leases import LEASED
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.reports import ASSUMED, PAID
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.records.events import Auction, Outcome, Win
from stream_alloc.core.records.stored import Remembered


class Campaigns:
    def __init__(self, stream: str, context: Context) -> None:
        self._stream = stream
        self._context = context
        self.accounts: dict[str, Campaign] = {}  # deleted ones too: their wins are still billed
        self.live: list[Any] = []
        self.bidders = context.bidders.setdefault(stream, {})

    def add(self, account: Campaign) -> None:
        self.accounts[account.name] = account

    def remove(self, name: str) -> None:
        del self.accounts[name]

    def offered(self, event: Auction) -> list[tuple[Campaign, float]]:
        """The budgets that may bid, each with the auction's value to it."""
        values, value = event.values, event.value
        if values is not None:
            named = [(self.accounts[name], each) for name, each in values.items() if name in self.accounts]
            if named or value is None:
                return [(account, each) for account, each in named if not account.calendar.deleted]
        return [(account, value or 0.0) for account in self.live]

    def auction(self, event: Auction) -> bool:
        """Returns whether any budget answered."""
        key, among = str(event.id), self.accounts
        known = key in self.bidders or self._spent(key, among) is not None or self._closed(key, among) is not None
        if event.values is None and len(self.live) == 1:  # as on most streams
            alone: Campaign = self.live[0]
            bid = alone.draft(event, key, event.value or 0.0, known)
            if bid.steps:
                alone.place(event, bid)
            else:
                alone.stand_down(event, bid, None)
            return True
        offered = self.offered(event)
        drafts = [account.draft(event, key, value, known) for account, value in offered]
        best, highest = -1, 0.0
        for at, bid in enumerate(drafts):
            amount = bid.steps / offered[at][0].window.balance.per_unit * (bid.rate or 1.0)
            if amount > highest or (bid.steps and amount == highest and bid.value > drafts[best].value):
                best, highest = at, amount
        for at, bid in enumerate(drafts):
            if at == best:
                offered[at][0].place(event, bid)
            else:
                offered[at][0].stand_down(event, bid, offered[best][0].name if best >= 0 else None)
        return len(drafts) > 0

    def outcome(self, event: Outcome) -> bool:
        """Returns whether any budget answered. Raises EventError, and then nothing has changed."""
        key, won = str(event.id), isinstance(event, Win)
        name, named = self.bidders.get(key), None if event.budget is None else self.accounts.get(event.budget)
        among = self.accounts if named is None else {named.name: named}  # no other is charged, whoever bid
        bidder = None if name is None else among.get(name)
        spent = None if bidder else self._spent(key, among) or self._spent(LEASED + key, among)
        closed = None if bidder or spent else self._closed(key, among)
        account = bidder or named or self._holder(spent or closed) or self._only()
        if won and not (bidder or spent or closed):
            self._check_bookable(event, account)
        if account is None:
            return False
        account.expire(event.ts)
        if not account.calendar.is_plainly_open(event.ts):
            account.enter(event.ts)
        bid = account.bids.open.get(key)
        if isinstance(bid, Bid) and won:
            account.bids.win(event, bid)
        elif isinstance(bid, Bid):
            account.bids.loss(event, bid)
        elif won:
            account.bids.win(event, self._won(account, key, spent) if spent else self._stray(event, account, key))
        else:
            account.bids.ignore(event, "duplicate" if bidder or spent or closed else "unknown_id")
        return True

    def _won(self, account: Campaign, key: str, spent: Remembered) -> Bid:
        bid = Bid(key)
        account.ledger.recall(bid, spent)
        bid.state, bid.spent, bid.off_curve = ASSUMED if spent.steps else PAID, spent.steps, spent.spent
        return bid

    def _stray(self, event: Outcome, account: Campaign, key: str) -> Bid:
        """For a win whose bid was released, or was made from a lease, or is unknown."""
        bid, closed, ledger = Bid(key), self._closed(key, {account.name: account}), account.ledger
        is_recent = closed is not None and account.calendar.clock - closed.at <= limits.CLOSED_BID_MS
        entry = closed if is_recent else None
        lease = account.leases.known(event.lease) if closed is None and event.lease is not None else None
        if lease is not None and event.value is not None:
            entry = Remembered(key, account.name, lease.serial, lease.placed, event.value)
        ledger.recall(bid, entry)
        bid.steps = (closed.steps if closed else 0) or account.window.policy.max_item_steps
        return bid

    def _check_bookable(self, event: Outcome, account: Campaign | None) -> None:
        if account is None:
            message = f"no budget on stream {quoted(self._stream)} bid for this id; send the win again with its budget"
            raise EventError("no_budget", message)
        if event.cost is None:
            raise EventError("missing_field", "cost is missing, and there is no bid for this id to book instead")

    def _only(self) -> Campaign | None:
        """Whose an unknown id is, if it can only be one budget's."""
        if len(self.live) > 1:
            return None
        only: Campaign = self.live[0] if self.live else next(reversed(self.accounts.values()))
        return only

    def _holder(self, entry: Remembered | None) -> Campaign | None:
        if entry is None:
            return None
        names = [entry.budgets] if isinstance(entry.budgets, str) else list(entry.budgets)
        return next(self.accounts[name] for name in names if name in self.accounts)

    def _spent(self, key: str, among: dict[str, Campaign]) -> Remembered | None:
        return self._context.find_spent(self._stream, key, among)

    def _closed(self, key: str, among: dict[str, Campaign]) -> Remembered | None:
        return self._context.closed_bids.find(self._stream, key, among)
