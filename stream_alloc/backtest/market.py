"""The other side of a backtest: an exchange that settles each bid at once, and a venue that fills each order."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Final, NamedTuple

from stream_alloc.backtest.baselines import ReplayedAuctions
from stream_alloc.core.bidding.campaigns import Campaigns
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.events import Auction, Event, Fill, Item, Loss, Outcome, Price, Win
from stream_alloc.core.records.fields import Money

_AWAITED_AUCTIONS: Final = 100_000


class Rules(NamedTuple):
    bare_outcomes: bool = False  # a budget learns only whether it won, and what it paid
    rebid: bool = False  # the file's wins and losses give only prices, and our own bids decide
    own_fills: bool = False  # every confirm budget has its fills in the file


class Market:
    def __init__(self, router: Router, rules: Rules) -> None:
        self._router = router
        self._rules = rules
        self._auctioned = {name: each.campaigns for name, each in router.streams.items() if each.campaigns is not None}
        self._filled: dict[str, list[Account[Any]]] = {}  # by stream
        self._awaited: dict[tuple[str, str], Auction] = {}
        self._auctions = self._priced = 0
        self.ignored_fills = 0
        for account in router.accounts.values():
            if isinstance(account, ReplayedAuctions):
                account.hides_prices = rules.bare_outcomes

    def fill_whole(self, names: Iterable[str]) -> None:
        for name in names:
            account = self._router.accounts[name]
            self._filled.setdefault(account.stream, []).append(account)

    def is_idle(self) -> bool:
        """Whether every event goes to the router as it is."""
        return not self._auctioned and not self._filled

    def unpriced_auctions(self) -> int:
        return self._auctions - self._priced

    def decide(self, event: Event, offset: int) -> None:
        router, campaigns = self._router, self._auctioned.get(event.stream)
        if campaigns is not None and isinstance(event, Item):
            if router.streams[event.stream].reads != "auction" and router.streams[event.stream].readers("item"):
                router.decide(event, offset, event.ts)
            auction = Auction(event.stream, f"row-{offset}" if event.id is None else event.id, event.ts, event.value)
            auction.floor = event.floor
            self._hold_auction(campaigns, auction, event.weight, offset)
        elif campaigns is not None and self._rules.rebid and isinstance(event, (Auction, Outcome)):
            self._rebid(campaigns, event, offset)
        elif isinstance(event, Fill) and router.accounts.get(event.budget) in self._filled.get(event.stream, []):
            self.ignored_fills += 1
        else:
            router.decide(event, offset, event.ts)
            if isinstance(event, Price) and event.stream in self._filled:
                for account in self._filled[event.stream]:
                    self._fill_orders(account, event.ts, offset)

    def _hold_auction(self, campaigns: Campaigns, auction: Auction, price: Money, offset: int) -> None:
        """`price` is the highest rival bid."""
        if auction.floor is not None and auction.floor > price:
            price = auction.floor
        named: list[Any] = campaigns.live
        if auction.values is not None:
            named = [each for each, _ in campaigns.offered(auction)]
        account: ReplayedAuctions
        for account in named:
            steps = account.window.balance.step.round_up(price)
            account.price = 1 if not steps and account.window.policy.pays_bid else steps
        try:
            self._router.decide(auction, offset, auction.ts)
            if name := campaigns.bidders.get(str(auction.id)):
                bidder: Any = campaigns.accounts[name]
                self._router.decide(self._outcome(bidder, auction, price), offset, auction.ts)
        finally:
            for account in named:
                account.price = None

    def _outcome(self, bidder: ReplayedAuctions, auction: Auction, price: Money) -> Outcome:
        bid, window, tells = bidder.bids.open.get(str(auction.id)), bidder.window, not self._rules.bare_outcomes
        assert bid is not None
        assert bidder.price is not None
        if bid.steps < bidder.price:
            return Loss(auction.stream, auction.id, auction.ts, price if tells else None)
        if not window.policy.pays_bid:
            return Win(auction.stream, auction.id, auction.ts, price)
        win = Win(auction.stream, auction.id, auction.ts, Decimal(window.balance.step.text(bid.steps)))
        if tells:
            win.min_to_win = price or Decimal(window.balance.step.text(1))
        return win

    def _rebid(self, campaigns: Campaigns, event: Event, offset: int) -> None:
        """An auction is held once its outcome has told its price."""
        key = (event.stream, str(event.id))
        if isinstance(event, Auction):
            if len(self._awaited) == _AWAITED_AUCTIONS:  # the older half will hardly get a price now
                self._awaited = dict(list(self._awaited.items())[_AWAITED_AUCTIONS // 2 :])
            self._awaited[key] = event
            self._auctions += 1
        elif isinstance(event, Outcome) and key in self._awaited:
            price = event.min_to_win or event.cost
            if price or (price is not None and isinstance(event, Win)):  # a loss at 0 hides its price
                self._priced += 1
                self._hold_auction(campaigns, self._awaited.pop(key), price, offset)

    def _fill_orders(self, account: Account[Any], ts: int, offset: int) -> None:
        orders = account.ledger.holds["order"]
        if orders.count():
            for order in orders.all():
                fill = Fill(account.stream, None, ts, account.name)
                fill.order, fill.price, fill.final = order.number, order.price, True
                fill.filled = Decimal(account.window.balance.step.text(order.steps))
                self._router.decide(fill, offset, ts)
