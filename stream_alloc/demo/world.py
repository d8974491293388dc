"""What the demo's worker deals with: markets, an exchange, a venue and a bidder. Every run is the same run."""

import random
import time
from heapq import heappop, heappush
from itertools import islice
from math import ceil, inf
from typing import Any, Final

from stream_alloc.demo import streams

Fields = dict[str, Any]

_OFFERS_A_ROUND: Final = 30
_OFFERS_A_QUOTE: Final = 6
_NOON: Final = 1_704_110_400_000  # of 1 January 2024
_LAG_MS: Final = 60_000  # behind the clock, since a worker caps an event's time at its arrival


class World:
    def __init__(self, seconds: float, endless: bool) -> None:
        self.start = time.time_ns() // 1_000_000 - _LAG_MS if endless else _NOON
        self.day = ""
        self._endless = endless
        self._offers = int(seconds * streams.OFFERS_PER_SECOND)
        self._offered = self._rates_played = 0
        self._rates = streams.dollar_yen()
        self._items, self._auctions, self._leased = (streams.generated_offers(seed) for seed in (1, 2, 3))
        self._quotes, self._venue = streams.generated_quotes(4), random.Random(5)
        self._keywords, self._visitors = streams.generated_offers(6), random.Random(7)
        self._pooled = streams.generated_offers(8)
        self._costs: dict[tuple[str, int], str] = {}
        self._queries: dict[int, tuple[str, float]] = {}  # the cost of a click, and its chance
        self._clicks: list[tuple[float, int, str]] = []  # to come: when, on which ad, and at what cost

    @property
    def elapsed(self) -> float:
        return self._offered / streams.OFFERS_PER_SECOND

    def next_round(self) -> list[Fields]:
        """Nothing, once the show is over."""
        count = _OFFERS_A_ROUND if self._endless else min(_OFFERS_A_ROUND, self._offers - self._offered)
        if not count:
            return self._clicks_until(inf)
        events = [
            self._event("lease", "generated-leases", self._offered, budget="generated-leases", amount=streams.LEASE)
        ]
        for _ in range(count):
            self._offered += 1
            number, (value, cost) = self._offered, next(self._items)
            events.append(self._event("item", "generated-items", number, value=value, weight=cost))
            value, self._costs["generated-auctions", number] = next(self._auctions)
            events.append(self._event("auction", "generated-auctions", number, value=value))
            events += [self._query(number), self._for_the_account(number)]
            if number % _OFFERS_A_QUOTE == 0:
                bid, size = next(self._quotes)
                events.append(self._event("price", "generated-orders", number, bid=bid, bid_size=size))
        due = min(len(self._rates), ceil(len(self._rates) * self._offered / self._offers))
        events += self._rates[self._rates_played : due]
        self._rates_played, self.day = due, self._rates[due - 1]["id"]
        return events + self._clicks_until(self.elapsed)

    def answers(self, decisions: list[Fields]) -> list[Fields]:
        events = []
        for decision in sorted(decisions, key=lambda each: (each["budget"], each["seq"])):
            stream, action = decision["stream"], decision["action"]
            if stream in ("generated-auctions", "generated-account") and action in ("bid", "pass"):
                cost = self._costs.pop((stream, decision["id"]))
                if action == "bid":
                    outcome = "win" if float(decision["amount"]) >= float(cost) else "loss"
                    events.append(self._event(outcome, stream, decision["id"], cost=cost))
            elif stream == "generated-keywords" and action in ("bid", "pass"):
                events += self._show_ad(decision)
            elif stream == "generated-orders" and action == "sell":
                events.append(self._fill(decision))
            elif action == "lease":
                events.append(self._use(decision))
        return events

    def _for_the_account(self, number: int) -> Fields:
        """Socks are worth less, so the pool gives most of its money to boots."""
        value, self._costs["generated-account", number] = next(self._pooled)
        values = {"generated-boots": value} if number % 2 else {"generated-socks": round(0.8 * value, 3)}
        return self._event("auction", "generated-account", number, values=values)

    def _query(self, number: int) -> Fields:
        value, cost = next(self._keywords)
        rate = round(streams.CLICK_RATE * self._visitors.uniform(0.5, 1.5), 3)
        self._queries[number] = cost, rate
        return self._event("auction", "generated-keywords", number, value=value, click_rate=rate)

    def _show_ad(self, decision: Fields) -> list[Fields]:
        """A loss is told at once. Of an ad that is shown, nothing is heard unless it is clicked."""
        cost, rate = self._queries.pop(decision["id"])
        if float(decision["amount"]) < float(cost):
            lost = self._event("loss", decision["stream"], decision["id"], cost=cost)
            return [lost] if decision["action"] == "bid" else []
        if self._visitors.random() < rate:
            delay = self._visitors.uniform(0, streams.SLOWEST_CLICK_MS / 1000)
            heappush(self._clicks, (self.elapsed + delay, decision["id"], cost))
        return []

    def _clicks_until(self, elapsed: float) -> list[Fields]:
        events = []
        while self._clicks and self._clicks[0][0] <= elapsed:
            _, number, cost = heappop(self._clicks)
            events.append(self._event("win", "generated-keywords", number, cost=cost))
        return events

    def _fill(self, order: Fields) -> Fields:
        """One order in four is filled by half."""
        filled = int(order["amount"]) // self._venue.choice((1, 1, 1, 2))
        traded = {"filled": filled, "price": order["price"], "final": True}
        return self._event("fill", order["stream"], None, budget=order["budget"], order=order["seq"], **traded)

    def _use(self, lease: Fields) -> Fields:
        """Bid on a round's auctions at the lease's threshold. Money is in cents."""
        offers = [(value, round(float(cost) * 100)) for value, cost in islice(self._leased, _OFFERS_A_ROUND)]
        granted, wins, spent, earned, refused = round(float(lease["amount"]) * 100), {}, 0, 0.0, 0.0
        for at, (value, cost) in enumerate(offers):
            if cost <= min(100 * value / lease["threshold"], granted - spent):
                wins[f"{lease['id']}/{at}"] = cost / 100
                spent, earned = spent + cost, earned + value
            else:
                refused = max(refused, 100 * value / cost)
        usage = self._event("usage", lease["stream"], lease["id"], budget=lease["budget"], final=True)
        usage |= {"spent": spent / 100, "value": earned, "wins": wins, "losses": len(offers) - len(wins)}
        return usage | {
            "offers": len(offers),
            "seen": [[cost / 100, value] for value, cost in offers],
            "refused": refused,
        }

    def _event(self, type: str, stream: str, identity: int | None, **fields: Any) -> Fields:
        return {"type": type, "stream": stream, "id": identity, "ts": self.start + int(self.elapsed * 1000), **fields}
