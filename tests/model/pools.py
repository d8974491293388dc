"""Pools, as docs/reference/ad-rules.md tells them, and stories of campaigns that share one.

`python -m tests.model.pools 2000` tells so many.
"""

import random
import sys
from dataclasses import dataclass
from decimal import Decimal
from math import inf

from tests.model.auctions import Campaign
from tests.model.comparison import Comparison, Judge, start_of
from tests.model.hindsight import Offers
from tests.model.item_story import ItemStory
from tests.model.items import Items
from tests.model.principles import COMMITS
from tests.model.products import OnALog
from tests.model.scores import compare_score
from tests.model.terms import money

NOT_FOR_POOLS = ("out_of_range", "max_age", "target", "pricing", "click_rate", "bid_timeout", "max_lease", "parent")


class Unscored(Offers):
    """What each OPT leaves out has tests of its own. Here a ratio is only held to its floor."""

    def score(self, window):
        return None


@dataclass(eq=False)
class Share:
    """A campaign's entry, in one of the pool's windows."""

    entry: object
    time: int
    window: object
    spent = property(lambda self: self.entry.spent)
    reserved = property(lambda self: self.entry.reserved)


class Pool(Items):
    Seen = Unscored

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.shares, self.members = {}, []
        self.arrived, self.is_open = None, False

    def keep_time(self, time):
        self.see(time)
        self.is_open = self.enter(time, self.arrived) and not self.terms.paused

    def follow(self, entry, window):
        self.drop(entry)
        share = self.shares[entry] = Share(entry, max(window.start, entry.time) if window else entry.time, window)
        share.time = min(share.time, window.end - 1) if window else share.time
        self.entries.append(share)
        if window:
            window.entries.append(share)

    def follow_by_its_time(self, entry):
        self.keep_time(entry.time)
        windows = [each for each in self.windows if each.start <= entry.time]
        is_known = windows and (windows[-1] is self.window or entry.time < windows[-1].end)
        self.follow(entry, windows[-1] if is_known else None)

    def drop(self, entry):
        if share := self.shares.pop(entry, None):
            for holder in (self, *self.windows):
                holder.entries[:] = [each for each in holder.entries if each is not share]


class Member:
    """What a pool adds to a knapsack or a campaign."""

    Seen = Unscored

    def __init__(self, pool, *arguments):
        self.pool, self.stays, self.lag = pool, [], 0  # each stay is a list of its first moment and its end
        self.weight, self.is_offered, self.bought_outside = 0, False, []
        super().__init__(*arguments)

    @property
    def is_member(self):
        return bool(self.stays) and self.stays[-1][1] == inf

    def has_holds(self):
        return any(bid.state == "open" for bid in getattr(self, "bids", ())) or any(
            not lease.closed for lease in getattr(self, "leases", {}).values()
        )

    def follow_parent(self):
        pool, wanted = self.pool, "parent" in self.terms.table
        if self.is_member and not wanted:
            self.clock += 1
            self.stays[-1][1], self.bought_outside = self.clock, []
        elif wanted and not self.is_member:
            first = self.clock + 1
            if max(pool.terms.starts, pool.clock) <= self.clock < pool.terms.ends and self.clock > -inf:
                pool.keep_time(self.clock)
            window = pool.window
            if window and max(self.clock, pool.clock) < window.end:
                begins = max(window.start, pool.terms.starts)
                first = max([begins, *(end for _, end in self.stays[-1:])]) if begins <= self.clock else first
            since_it_left = self.bought_outside if self.stays and self.stays[-1][1] == first else []
            self.stays.append([first, inf])
            for entry in self.entries:
                if entry not in pool.shares and (entry.time >= first or entry in since_it_left):
                    pool.follow(entry, window)

    def see(self, time):
        super().see(time)
        self.keep_time(time)

    def keep_time(self, time):
        if self.is_member:
            self.pool.keep_time(time)
            self.lag = max(0, self.pool.clock - self.clock)
            for sibling in self.pool.members:
                sibling.time_out()

    def time_out(self):
        for bid in getattr(self, "bids", ()) if self.is_member else ():
            if bid.state == "open" and self.pool.clock - self.lag > bid.expires:
                self.release(bid, "expired")

    def is_willing(self, time, arrived):
        return super().is_willing(time, arrived) and (not self.is_member or self.pool.is_open)

    def threshold(self, said):
        if not self.is_member:
            return super().threshold(said)
        window = self.pool.window
        fits = self.weight <= min(window.free, window.terms.max_weight or inf)
        return max(super().threshold(said), self.pool.threshold(said)) if fits else inf

    def book(self, time, **money):
        entry = super().book(time, **money)
        if self.is_offered and self.is_member:
            self.pool.follow(entry, self.pool.window)
        elif self.is_offered:
            self.bought_outside.append(entry)
        else:
            self.follow_by_its_time(entry)
        return entry

    def follow_by_its_time(self, entry):
        self.pool.drop(entry)
        entry.time = max(entry.time, entry.window.start) if entry.window else entry.time  # `ends` may lie before it
        if any(first <= entry.time < end for first, end in self.stays):
            self.pool.follow_by_its_time(entry)

    def after_report(self, entry, **keys):
        super().after_report(entry, **keys)
        if entry in self.pool.shares:
            self.pool.after_report(self.pool.shares[entry])

    def offered(self, action, *arguments):
        self.is_offered = True
        result = action(*arguments)
        self.is_offered = False
        return result


class PooledItems(Member, Items):
    def item(self, event, *arguments):
        self.weight = money(event["weight"], self.terms.step)
        return self.offered(super().item, event, *arguments)


class PooledCampaign(Member, Campaign):
    def expire(self, time):
        super().expire(time)
        self.keep_time(time)

    def bid_for(self, event, value, said):
        amount, window = super().bid_for(event, value, said), self.pool.window
        if not amount or not self.is_member:
            return amount
        if window.terms.pace and window.free < window.reserved and not any(each.amount for each in said):
            return 0
        amount = min(amount, window.free, window.terms.max_weight or inf)
        return amount if amount >= Decimal(event.get("floor", 0)) else 0

    def place(self, bid):
        self.offered(super().place, bid)
        if bid.rate:
            reserve = self.reserves[bid.window]
            reserve.time = bid.entry.time
            if self.is_member:
                self.pool.follow(reserve, self.pool.window)
                self.pool.after_report(Share(reserve, 0, None))
            else:
                self.pool.drop(reserve)

    def lease(self, *arguments):
        return self.offered(super().lease, *arguments)

    def win(self, bid, *arguments):
        if bid.state != "open":
            self.follow_by_its_time(bid.entry)
        return super().win(bid, *arguments)


class PoolStory(ItemStory):
    def __init__(self, chance, kind):
        super().__init__(chance, kind)
        pool = self.first_table() | {"kind": "pool", "amount": chance.choice(("60", "150"))}
        pool |= {"period": chance.choice(("day", "week", "month"))} if self.maybe(0.5) else {}
        self.tables = {"p": self.made_valid(pool)} | {
            name: table | ({"parent": "p"} if self.maybe(0.8) else {}) for name, table in self.tables.items()
        }

    def own_changes(self, table):
        return [*super().own_changes(table), *[{"parent": None if "parent" in table else "p"}] * 3]

    def made_valid(self, table):
        table = super().made_valid(table)
        return {key: each for key, each in table.items() if table["kind"] != "pool" or key not in NOT_FOR_POOLS}


class PoolComparison(Comparison):
    def __init__(self, seed):
        self.seed, self.chance = seed, random.Random(seed)
        self.story = PoolStory(self.chance, self.chance.choice(("knapsack", "auction", "auction")))
        Judge.__init__(self, OnALog(), self.story.delay)
        self.now, self.pool = self.story.now, None

    def known(self, name):
        return self.pool if name == "p" else self.budgets.get(name)

    def event(self, event):
        self.pool.arrived = self.now + self.delay
        decisions, window = super().event(event), self.pool.window
        for decision in decisions:
            if decision["action"] in COMMITS and self.budgets[decision["budget"]].is_member:
                assert "click_rate" in decision or window.used <= window.amount, "a pool committed more than its amount"
        if self.story.maybe(0.1):
            self.product.restart()
        return decisions

    def change(self, name, table):
        arrived, known = self.now + self.delay, self.known(name)
        if name == "p" and not table:
            return False  # to delete a pool has tests of its own
        is_new_calendar = (
            known and table and any(table.get(key) != known.terms.table.get(key) for key in ("period", "timezone"))
        )
        if name == "p" and is_new_calendar and any(share.reserved for share in self.pool.entries):
            return False  # the product keeps no time for each reservation, and carries them all
        self.log.append(("change", name, arrived, table))
        if refusal := self.product.change(name, table, arrived):
            is_leaving = name != "p" and known.is_member and "parent" not in table
            assert "is not known" in refusal or (is_leaving and known.has_holds()), refusal
            self.reasons.add("refused")
            return False
        if known:
            assert name == "p" or not table or "parent" in table or not (known.is_member and known.has_holds())
            known.change(table, arrived)
        elif name == "p":
            self.pool = Pool(name, table, arrived)
        else:
            kind = PooledCampaign if table["kind"] == "auction" else PooledItems
            self.budgets[name] = kind(self.pool, name, table, arrived)
            self.pool.members.append(self.budgets[name])
        if name != "p":
            self.pool.arrived = arrived
            self.budgets[name].follow_parent()
        status = self.compare_money()
        if name != "p":
            self.principles[name].after_change(table, status[name], self.now)
        return True

    def compare_notices(self, notices):
        super().compare_notices([each for each in notices if each["budget"] != "p"])

    def compare_money(self):
        statuses, pool = super().compare_money(), self.pool
        status, window, expected = statuses["p"], pool.window, {"spent_all_windows": pool.spent}
        if window:
            assert start_of(status) == window.start, f"the model's pool starts at {window.start}"
            expected |= {"spent": window.spent, "reserved": window.reserved, "amount": window.amount}
            compare_score(pool, window, status, self.now)
        wrong = {key: (float(value), status[key]) for key, value in expected.items() if Decimal(status[key]) != value}
        assert not wrong, f"the model and the product differ on the pool: {wrong}"
        return statuses


if __name__ == "__main__":
    from tests.model.long_run import main

    sys.exit(main(*map(int, sys.argv[1:]), comparison=PoolComparison))
