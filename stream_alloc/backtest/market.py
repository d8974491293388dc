"""The other side of a backtest: an exchange that settles each bid at once, and a venue that fills each order."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Final, NamedTuple

from stream_alloc.backtest.baselines import ReplayedAuctions
from stream_alloc.backtest.slots import Slot, slot_won
from stream_alloc.core.bidding.campaigns import Campaigns
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Bid, Order
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.events import Auction, Event, Fill, Item, Loss, Outcome, Price, Win
from stream_alloc.core.records.fields import Money

_AWAITED_AUCTIONS: Final = 100_000
_GOLDEN: Final = 0.6180339887498949  # its multiples spread evenly, so a backtest has little luck and repeats


class Rules(NamedTuple):
    bare_outcomes: bool = False  # a budget learns only whether it won, and what it paid
    rebid: bool = False  # the file's wins and losses give only prices, and our own bids decide
    own_fills: bool = False  # every confirm budget has its fills in the file
    slots: tuple[float, ...] = ()  # what each is worth, as a share of the best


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
            auction.floor, auction.click_rate = event.floor, event.click_rate
            self._hold_auction(campaigns, auction, event.weight, event.slots, offset, False)
        elif campaigns is not None and self._rules.rebid and isinstance(event, (Auction, Outcome)):
            self._rebid(campaigns, event, offset)
        elif isinstance(event, Fill) and router.accounts.get(event.budget) in self._filled.get(event.stream, []):
            self.ignored_fills += 1
        else:
            router.decide(event, offset, event.ts)
            if isinstance(event, Price) and event.stream in self._filled:
                for account in self._filled[event.stream]:
                    self._fill_orders(account, event.ts, offset)

    def _hold_auction(
        self,
        campaigns: Campaigns,
        auction: Auction,
        price: Money,
        above: list[Money] | None,
        offset: int,
        clicked: bool,
    ) -> None:
        """`price` is the highest rival bid. With slots it is the last one's price, and `above` are the others'."""
        if auction.floor is not None and auction.floor > price:
            price = auction.floor
        named: list[Any] = campaigns.live
        if auction.values is not None:
            named = [each for each, _ in campaigns.offered(auction)]
        account: ReplayedAuctions
        for account in named:
            steps = account.window.balance.step.round_up(price)
            account.price = 1 if not steps and account.window.policy.pays_bid else steps
            if account.is_for_keywords:
                account.slots = self._slots(account, account.price, above or [])
                account.draw = 0.0 if clicked else offset * _GOLDEN % 1
        try:
            self._router.decide(auction, offset, auction.ts)
            if name := campaigns.bidders.get(str(auction.id)):
                bidder: Any = campaigns.accounts[name]
                self._router.decide(self._outcome(bidder, auction, price), offset, auction.ts)
        finally:
            for account in named:
                account.price = account.slots = None

    def _slots(self, account: ReplayedAuctions, last: int, above: list[Money]) -> list[Slot]:
        shares, step = self._rules.slots, account.window.balance.step
        if not (shares and account.window.policy.has_slots):
            return [Slot(1.0, last)]
        better = [
            Slot(share, max(last, step.round_up(price))) for share, price in zip(shares[:-1], above, strict=False)
        ]
        return [*better, Slot(shares[-1], last)]

    def _outcome(self, bidder: ReplayedAuctions, auction: Auction, price: Money) -> Outcome:
        bid, window, tells = bidder.bids.open.get(str(auction.id)), bidder.window, not self._rules.bare_outcomes
        assert isinstance(bid, Bid)
        assert bidder.price is not None
        if bid.steps < bidder.price or not bidder.is_clicked(bid.rate):
            return Loss(auction.stream, auction.id, auction.ts, price if tells else None)
        if window.policy.has_slots and (slot := slot_won(bidder.slots or [], bid.steps)):
            win = Win(auction.stream, auction.id, auction.ts, slot.share * slot.price / window.balance.per_unit)
            win.value, win.min_to_win = slot.share * bid.value, price if tells else None
            return win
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
                clicked = isinstance(event, Win)  # for a campaign that pays per click
                self._hold_auction(campaigns, self._awaited.pop(key), price, None, offset, clicked)

    def _fill_orders(self, account: Account[Any], ts: int, offset: int) -> None:
        orders = account.ledger.holds["order"]
        if orders.count():
            for order in orders.all():
                fill = Fill(account.stream, None, ts, account.name)
                fill.order, fill.price, fill.final = order.number, order.price, True
                fill.filled = Decimal(account.window.balance.step.text(order.steps))
                if isinstance(order, Order) and order.quantity:
                    fill.filled = order.quantity
                self._router.decide(fill, offset, ts)
