"""A market with wild ticks, gaps and slow clocks, and a venue that rejects, lags and fills in part."""

from tests.model.periods import DAY, QUARTER, WEEKDAYS, day_names
from tests.model.story import Story

WILD_PRICE = 15.0
# The totals that a venue reports on an order, as shares of it.
SOUND = ([], [1], [1], [1], [0], [0.5], [0.3, 1], [0.3, 0.6], [0.4, 0.4], [1.2])
REJECTING = ([0],) * 8 + ([1], [0.5])


class PriceStory(Story):
    def __init__(self, chance, kind):
        self.totals = chance.choice((SOUND, SOUND, SOUND, REJECTING))
        super().__init__(chance, kind)
        self.level = 150.0
        self.quotes = chance.choice((0, 0, 0.9))  # the share of ticks that have a bid and an ask
        self.standing = chance.choice((0.05, 0.5))  # the share that repeat the last price
        self.slowness = 0
        self.promptness = chance.choice((0.6, 0.6, 0.15))

    # Budgets

    def own_keys(self):
        choice = self.chance.choice
        keys = choice(({"range_pct": 3}, {"low": 140, "high": 160})) | {
            "finish": self.kind == "buy" or self.maybe(0.75)
        }
        before = max(QUARTER, self.length // choice((3, 8)) // QUARTER * QUARTER)
        options = [(0.6, {"finish_before": f"{before}ms"}), (0.45, {"confirm": True}), (0.25, {"participation": "0.5"})]
        options += [(0.15, {"max_amount": "35"}), (0.1, {"min_amount": "5"})]
        options += [
            (0.2, {"fee": 0.002}),
            (0.3, {"slippage": 0.004}),
            (0.3, {"order_timeout": f"{self.length // 8}ms"}),
        ]
        options.append((0.7 * (self.totals is REJECTING), {"confirm": True, "retry_after": f"{self.length // 30}ms"}))
        options.append((0.2, {"max_cost": 6000}))
        return keys, options + [(0.3, each) for each in self.safeguards()]

    def safeguards(self):
        choice = self.chance.choice
        holiday = day_names("UTC", self.now + choice((1, 2, 5)) * DAY)[1]
        return [
            {"max_jump_pct": choice((2, 5))},
            {"limit_price": choice((146, 152))},
            {"max_cost": choice((6000, 14_800))},
            {"closed_days": choice((["sat", "sun"], ["sat", "sun", holiday], [choice(WEEKDAYS)]))},
            {"retry_after": f"{self.length // choice((10, 200))}ms"},
        ]

    def own_changes(self, table):
        [(key, value)] = self.chance.choice(self.safeguards()).items()
        changes = [{key: value if self.maybe(0.7) else None}] * 2
        changes += [{"finish": not table["finish"]}] if self.kind == "sell" else []
        return changes + ([{"high": self.chance.choice((160, 153))}] if "high" in table else [])

    def made_valid(self, table):
        table = super().made_valid(table)
        if table["finish"] and "finish_before" not in table:
            table.pop("closed_days", None)
        if self.kind == "sell":
            table.pop("max_cost", None)
        if not table.get("confirm"):
            table.pop("retry_after", None)
            table.pop("order_timeout", None)
        return table

    # Events

    def lateness(self):
        """A feed's clock may be slow for a while, and its ticks may overtake each other."""
        if self.maybe(0.3 if self.slowness else 0.02):
            self.slowness = 0 if self.slowness else 11_000
        return self.slowness + super().lateness() + (self.chance.randrange(5000) if self.maybe(0.2) else 0)

    def offer(self, leases_of):
        chance = self.chance
        if self.tables["a"].get("confirm") and self.count > 3 and self.maybe(0.02):
            return self.fill(1_000_000 + self.count, "3", 150, final=True)
        if not self.maybe(self.standing):
            move = (
                chance.choice((0.92, 1.08))
                if self.maybe(0.04)
                else chance.lognormvariate(0, chance.choice((0.01, 0.01, 0.03)))
            )
            self.level = min(175, max(125, self.level * move))
        price, size = WILD_PRICE if self.maybe(0.08) else self.level, chance.choice((10, 60, 400))
        if not self.maybe(self.quotes):
            return {"price": price, "size": size}
        spread = -0.5 if self.maybe(0.1) else chance.choice((0, 0.1))
        bid, ask = (price, price + spread) if self.kind == "sell" else (price - spread, price)
        return {"bid": bid, "bid_size": size, "ask": ask, "ask_size": size}

    def fill(self, order, filled, price, final):
        return {"type": "fill", "budget": "a", "order": order, "filled": filled, "price": price, "final": final}

    def hear(self, decision):
        if decision["action"] == self.kind and self.tables["a"].get("confirm"):
            parts = self.parts(decision["amount"], self.totals)
            parts += parts[-1:] * self.maybe(0.15)  # the same total, perhaps at another price
            for filled, is_last in parts:
                price = decision["price"] * self.chance.choice((1, 1, 0.998, 1.001))
                self.reports.append(self.fill(decision["seq"], self.with_noise(filled), price, is_last))
