"""Items, and auctions with their wins, losses and leases."""

from tests.model.periods import DAY
from tests.model.story import Story, share_of

# The totals that a bidder reports on a lease, as shares of it.
TOTALS = ([], [1], [1], [1], [0], [0.5], [0.3, 1], [0.3, 0.6], [1.2])


class ItemStory(Story):
    # Budgets

    def own_keys(self):
        options = [(0.8, {"max_weight": "12"}), (0.25 * (len(self.names) == 1), {"pace": True, "max_weight": "12"})]
        options.append((0.25, {"target": 2}))
        if self.kind == "auction":
            options += [
                (0.5, {"pricing": self.chance.choice(("first", "slots"))}),
                (0.3, {"click_rate": 0.05}),
                (0.3, {"max_lease": "15", "max_weight": "12"}),
            ]
            options.append((0.7, {"bid_timeout": f"{min(DAY, self.length // 2)}ms"}))
        return {"low": 1, "high": 10}, options

    def own_changes(self, table):
        return [{"high": self.chance.choice((10, 6))}, {"target": self.chance.choice((None, 1.5, 2))}]

    def changed(self, table):
        """The model does not know how a new calendar shares out the reserve for clicks."""
        changed = super().changed(table)
        keeps_its_calendar = all(changed.get(key) == table.get(key) for key in ("period", "timezone"))
        return changed if keeps_its_calendar or "click_rate" not in table else self.changed(table)

    def made_valid(self, table):
        """Nor how a pacer holds a target, or a lease its clicks."""
        table = super().made_valid(table)
        if table.get("pace"):
            table.pop("target", None)
        if "click_rate" in table:
            table.pop("max_lease", None)
        return table

    # Events

    def offer(self, leases_of):
        chance = self.chance
        weight = f"{chance.uniform(1, 14):.2f}"
        value = float(weight) * chance.lognormvariate(0.9, 0.8)
        if self.kind == "knapsack":
            return {"value": value, "weight": self.with_noise(weight)}
        name = chance.choice(self.names)
        if name in leases_of and self.maybe(0.3):
            return {"type": "lease", "budget": name, "amount": chance.choice(("5", "30"))}
        if self.maybe(0.03):
            return {"type": "win", "budget": name, "cost": weight}
        named = chance.sample(self.names, chance.randint(1, len(self.names)))
        worth = {"values": {each: value * chance.choice((1, 1, 0.7)) for each in named}}
        floor = {"floor": "4"} if self.maybe(0.2) else {}
        rate = chance.choice(({}, {}, {"click_rate": chance.choice((0.02, 0.3, 7))}, {"click_rate": {name: 0.12}}))
        return {"type": "auction"} | rate | (worth if self.maybe(0.6) else {"value": value}) | floor

    def hear(self, decision):
        if decision["action"] == "bid":
            reports = self.outcomes(decision["amount"], decision["value"])
        elif decision["action"] == "lease":
            parts = self.parts(decision["amount"], TOTALS)
            reports = [self.usage(spent, decision["threshold"], is_last) for spent, is_last in parts]
        else:
            return
        self.reports += [each | {"id": decision["id"], "budget": decision["budget"]} for each in reports]

    def outcomes(self, bid, value):
        choice = self.chance.choice
        win = {
            "type": "win",
            "cost": "" if self.maybe(0.17) else self.with_noise(share_of(bid, choice((0.6, 1, 1, 1.3)))),
        }
        win |= {"min_to_win": share_of(bid, 0.5)} if self.maybe(0.4) else {}
        win |= {"value": value * 0.7} if self.maybe(0.3) else {}  # which only slots heed
        if not win["cost"] and self.maybe(0.7):
            return [win, {"type": "win", "cost": share_of(bid, choice((0.6, 0.6, 1.3)))}]
        loss = {"type": "loss"} | choice(
            ({}, {}, {"cost": share_of(bid, 0.7)}, {"cost": share_of(bid, 1.1)}, {"min_to_win": share_of(bid, 2)})
        )
        return choice(([win], [win], [win], [loss], [loss], [], [loss, win], [win, loss]))

    def usage(self, spent, threshold, final):
        """Wins above a lease's threshold, and losses under it."""
        won, lost = (float(spent), float(spent) * threshold * 1.4), (9, 9 * threshold * 0.8)
        totals = {"type": "usage", "offers": 5, "spent": spent, "value": won[1], "final": final}
        seen = {"seen": [list(row) for row in (won, lost) if row[0]], "refused": lost[1] / lost[0]}
        return totals | (seen if final else {"still_held": "2"} if self.maybe(0.4) else {})
