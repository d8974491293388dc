"""ALG, OPT and the floor of a knapsack or an auction. A guard reads them, and hears of each offer and gain."""

from typing import Any, ClassVar, Final

from stream_alloc.core.bidding.held_back import LEFT_OUT, RIVAL, HeldBack
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.hindsight import Hindsight, NoFloor
from stream_alloc.core.budgets.holds import Bid, Lease
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.snapshot import assign
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.errors import counted
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Usage
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.clicks import Luck, unclicked
from stream_alloc.core.rules.estimate import Unpriced
from stream_alloc.core.rules.guard import Guard
from stream_alloc.core.rules.optimum import ITEM_BUCKETS, Optimum
from stream_alloc.core.rules.threshold import NEARLY

_FINEST_BUCKETS: Final = 256
_BUCKET_WIDTH: Final = 2 ** (1 / ITEM_BUCKETS)


class ItemHindsight(Hindsight):
    WINDOW_FORM: ClassVar[Any] = stored.Window[stored.ItemHindsight]

    def __init__(self, balance: Balance, policy: Policy) -> None:
        super().__init__(balance, policy, Optimum(ITEM_BUCKETS))
        self.free_value = 0.0  # of items that weigh nothing
        self.largest = 0.0
        self.refused = 0.0  # the highest density refused or lost
        self.unlimited_density = 0.0  # a density at which a bidder may have refused any amount
        self.unknown_costs = self.assumed_costs = self.wins = self.losses = 0
        self.target = 0.0  # OPT takes no offer under it
        self.guard: Guard | None = None
        self.luck: Luck | None = None  # once a bid has gone without a click
        self.held_back_sums: dict[str, list[float]] = {}  # by cause: how many offers, and what value
        self.unpriced = Unpriced(self.optimum)
        self.overpaid = False  # a pool's lease paid more than OPT counts for its wins

    def configure(self, terms: Budget) -> None:
        super().configure(terms)
        self.target = terms.target or 0.0
        # A window that began with earlier spend has no floor to defend.
        self.guard = self.new_guard() if terms.pace and self.balance.amount and not self.balance.carried else None

    def new_guard(self) -> Guard | None:
        terms, optimum = self.terms, self.optimum
        while True:
            guard = Guard(
                optimum,
                low=terms.least,
                high=self.policy.high,
                amount=self.balance.amount / self.balance.per_unit,
                epsilon=self.balance.share(terms.max_hold_steps),
                max_ratio=terms.worst_ratio(),
                pays_bid=terms.overpays,
            )
            # A bucket's width costs the guard some room, which a tight max_ratio may not have.
            if guard.need(0.0) <= 1 or optimum.pages or optimum.per_octave >= _FINEST_BUCKETS or terms.max_lease:
                guard.start(self.gained + (self.luck.allowance() if self.luck else 0.0), self.free_value)
                return guard
            optimum.refine()

    def make_room_for(self, row: Any) -> None:
        self.luck = Luck() if row.luck else None

    def resume(self, row: Any) -> None:
        if self.guard is not None and row.guard:
            assign(self.guard, row.guard)
            self.guard.resume()

    def has_offers(self) -> bool:
        return bool(
            self.optimum.pages or self.largest or self.free_value or self.balance.reserved or self.unlimited_density
        )

    def meets_target(self, weight: float, value: float) -> bool:
        return value >= self.target * weight * NEARLY * NEARLY

    def see(self, weight: float, value: float) -> int | None:
        """Let an offer count towards OPT. Returns its bucket, if it has one."""
        if self.target and not self.meets_target(weight, value):
            self.unpriced.note_under_target(value)
            return None
        number = None
        if weight > self.largest:
            self.largest = weight
        if not weight:
            self.free_value += value
        elif value:
            number = self.optimum.add(weight, value, value / weight)
        if self.guard is not None and value:
            self.guard.see(number, weight, value)
        return number

    def refuse(self, weight: float, value: float) -> int | None:
        """An offer that we did not get."""
        if value > self.refused * weight and self.meets_target(weight, value):
            self.refused = value / weight
        return self.see(weight, value)

    def turn_away(self, cause: str, offers: float, value: float) -> None:
        sums = self.held_back_sums.get(cause)
        if sums is None:
            sums = self.held_back_sums[cause] = [0.0, 0.0]
        sums[0], sums[1] = sums[0] + offers, sums[1] + value  # compiled, += would go through objects

    def leave_out(self, value: float) -> None:
        """Of OPT: an offer that a campaign's pool would not allow, or a pool's campaign would not take."""
        self.turn_away(LEFT_OUT, 1.0, value)

    def note_overpaying(self, overpays: bool) -> None:
        self.overpaid |= overpays

    def earn(self, value: float) -> None:
        self.gained += value
        if self.guard is not None:
            self.guard.earn(value)

    def adjust(self, steps: int, gained: float) -> None:
        """More value for no more money is an item that weighs nothing, and keeps the floor."""
        if steps or gained < 0:
            super().adjust(steps, max(gained, -self.gained))
        else:
            self.earn(gained)
            self.see(0.0, gained)

    def promise(self, value: float) -> None:
        """Let the guard count on a bid that it forced, or with a negative value no longer.

        Otherwise it would force every bid until the first outcome came.
        """
        if self.guard is not None:
            self.guard.earn(value)

    def allow_for_luck(self, mean: float, variance: float) -> None:
        """Let the guard count on clicks that chance may have kept from us, or a dry spell would set it off."""
        luck = self.luck = self.luck or Luck()
        before = luck.allowance()
        luck.add(mean, variance)
        self.promise(luck.allowance() - before)

    def least_cost(self, value: float, at_least: int) -> float:
        """The weight of an auction whose cost is unknown: as light as the bounds allow, but never out of reach."""
        least = max(float(at_least), 1.0, value / self.policy.high * self.balance.per_unit)
        return min(float(self.policy.max_item_steps), least) / self.balance.per_unit

    def count_outcomes(self, *, wins: int, losses: int) -> None:
        self.wins += wins
        self.losses = max(0, self.losses + losses)

    def count_costs(self, *, assumed: int, off_curve: int) -> None:
        self.assumed_costs += assumed
        self.off_curve += off_curve

    def meets_curve(self, value: float, cost: int) -> bool:
        """Whether the curve would take it now. A run of clicks buys more at one threshold than the curve allows."""
        threshold = self.policy.curve.threshold(self.balance.share(self.balance.spent - self.off_curve))
        return cost <= self.terms.max_hold_steps and value * self.balance.per_unit >= cost * threshold * NEARLY * NEARLY

    def weigh_win(self, bid: Bid, value: float, cost: int, least: int | None, assumed: bool) -> None:
        """OPT pays the `least` that would have won, which under first prices or with slots is less than we did."""
        weight = paid = cost / self.balance.per_unit
        if self.policy.pays_bid or self.policy.has_slots or assumed:
            self.unknown_costs += least is None
            price = self.least_cost(bid.value, bid.floor) if least is None else least / self.balance.per_unit
            weight = min(paid, price * value / bid.value if value < bid.value else price)
        self.earn(value)
        self.see(weight, value)
        self.largest = max(self.largest, paid)
        if value < bid.value and bid.steps < self.policy.max_item_steps:
            # A better slot was to be had for more than we bid.
            more = self.least_cost(bid.value, bid.steps + 1) - weight
            number = self.refuse(max(more, 1 / self.balance.per_unit), bid.value - value)
            self.unpriced.note_guess(number, bid.value - value)

    def weigh_refusal(self, bid: Bid, cost: int | None) -> None:
        """Nobody knows whether it would have been clicked, so it counts by its chance.

        A bid loses only to a price a step above it. Weighed at the bid, it would look denser than its threshold.
        """
        chance, least = bid.rate or 1.0, max(bid.steps + 1, bid.floor)
        if cost is None and bid.floor <= self.policy.max_item_steps:
            self.unknown_costs += 1
            # Beyond the highest bid it was out of reach. Without a guard to mislead, the bound may as well count it.
            if least <= self.policy.max_item_steps or not self.policy.paces:
                number = self.refuse(chance * self.least_cost(bid.value, least), chance * bid.value)
                is_silent = bool(bid.rate and bid.steps)
                self.unpriced.note_guess(number, chance * bid.value, is_silent, bid.price if bid.is_rationed else 0.0)
        elif cost is not None and cost <= self.policy.max_item_steps:
            self.refuse(chance * cost / self.balance.per_unit, chance * bid.value)

    def weigh_loss(self, bid: Bid, price: int | None, counts: bool) -> None:
        """An ad that was shown and not clicked gained and cost nothing, and would have for OPT too."""
        self.losses += 1
        if bid.rate and (price is None or price <= bid.steps):
            self.allow_for_luck(*unclicked(bid.rate, bid.value))
            # At the highest bid it was shown or out of reach. Under that, it or a better slot may have been lost.
            if bid.steps >= self.policy.max_item_steps:
                return
            if price is not None and not self.policy.has_slots:
                self._correct_silence(bid, bid.worth() if counts else 0.0)
                return
            price = None
        if counts:
            self.weigh_refusal(bid, price)
        else:
            self.leave_out(bid.worth())

    def weigh_click(self, bid: Bid, cost: int, cause: str, counts: bool) -> None:
        """Silence may mean a loss, or an ad that was only shown. Each click stands for so many of those."""
        self.turn_away(cause, 1 - 1 / bid.rate, bid.worth() - bid.value)
        if counts and bid.steps < self.policy.max_item_steps:
            self._correct_silence(bid, bid.worth() - bid.value)
            if cost and self.meets_target(cost / self.balance.per_unit, bid.value):
                self.unpriced.note_click(bid.value / (cost / self.balance.per_unit), bid.value)

    def weigh_lease(self, lease: Lease, spent: float, report: Usage, refused_under: float, cause: str) -> None:
        """The final report says what the bidder saw. If not, it may have refused anything under that density."""
        largest = self.largest = max(self.largest, spent)
        if report.seen is None:
            self.see(min(spent, lease.value / self.policy.high), lease.value)
            if self.meets_target(1.0, refused_under):
                self.unlimited_density = max(self.unlimited_density, refused_under)
                self.refused = max(self.refused, refused_under)
            return
        rows = []
        for weight, value in report.seen:
            if self.meets_target(weight, value * _BUCKET_WIDTH):  # some of the row may, though its mean does not
                value = max(value, self.target * weight)
            number = self.see(weight, value)
            if number is not None:
                self.optimum.widen(number)
                rows.append((number, value))
        shown = lease.value * lease.per_click  # about as much is in unclicked ads as in the clicks
        unpriced = min(1.0, report.unknown_costs / max(1, report.losses))
        self.unpriced.note_rows(rows, sum([value for _, value in rows]) - lease.value, unpriced, shown)
        if cause:
            self.turn_away(cause, 0.0, max(0.0, sum([row[1] for row in report.seen]) - lease.value - shown))
        self.largest = largest  # a row is many auctions
        if self.meets_target(1.0, report.refused):
            self.refused = max(self.refused, report.refused)
        self.unknown_costs += report.unknown_costs
        self.losses += report.losses
        if lease.per_click and report.click_sums is not None:
            self.allow_for_luck(report.click_sums.unclicked_mean, report.click_sums.unclicked_variance)

    def results(self, closed: bool) -> tuple[float, float]:
        reachable, most = self._optimum_bounds()
        floor = None if self.terms.pace else self.floor()[0]
        # The guarantee is an upper bound too. It only narrows what the buckets leave open, so a ratio
        # that is really below its floor still shows.
        if floor and reachable * floor <= self.gained < most * floor:
            most = self.gained / floor * (1 - 1e-13)
        return self.gained, max(most, self.gained)

    def likely(self, opt: float) -> float:
        if not (self.unknown_costs and self.unpriced.buckets) or self.unlimited_density:
            return opt
        least, variance = self.target * NEARLY * NEARLY, self.luck.variance if self.luck else 0.0
        likely = self.unpriced.likely_optimum(self.balance.capacity(), least, variance)
        return min(opt, max(self.gained, likely + self.free_value))

    def held_back(self) -> HeldBack:
        return HeldBack(self.held_back_sums, by_total=self.balance.amount < self.terms.steps)

    def guarantee(self) -> float:
        if not self.terms.pace:
            return 1 / (self._ratio_on_the_curve() + (self.terms.overpays or self.overpaid))
        most = self._optimum_bounds()[1]
        if most and not self.gained:
            raise NoFloor("offers were refused and none has been won yet")
        return min(1 / self.terms.worst_ratio(), self.gained / most if most else 1.0)

    def _correct_silence(self, bid: Bid, value: float) -> None:
        """At the density at which that bid would have entered OPT, had it been met with silence."""
        weight = self.least_cost(bid.value, bid.steps + 1)
        if not self.meets_target(weight, bid.value):
            self.unpriced.note_under_target(value)
        elif value:
            self.unpriced.correct_silence(bid.value / weight, value)

    def _optimum_bounds(self) -> tuple[float, float]:
        reachable, most = self.optimum.bounds(self.balance.capacity(), self.unlimited_density)
        return reachable + self.free_value, most + self.free_value

    def _ratio_on_the_curve(self) -> float:
        if self.terms.declares_weight(self.balance.amount):
            epsilon, ratio = self.terms.max_hold_steps / self.balance.amount, self.policy.curve.ratio
        else:
            epsilon = self.largest / (self.balance.amount / self.balance.per_unit)
            ratio = curves.finite_weight_ratio(self.policy.high / self.terms.least, epsilon)
        if epsilon >= 1:
            raise NoFloor("an item weighed as much as the whole budget")
        if not self.refused:
            return ratio
        share = (self.balance.spent - self.off_curve) / self.balance.amount
        if share < 1 / self.policy.curve.ratio:
            raise NoFloor(f"offers were refused, and less than {1 / self.policy.curve.ratio:.1%} is spent")
        covered = self.policy.high if share > 1 - epsilon else self.policy.curve.threshold(share)
        # Clicks may overrun the amount, and OPT may then use as much.
        return ratio * max(1.0, self.refused / covered) * max(1.0, self.balance.spent / self.balance.amount)

    def assumptions(self, closed: bool) -> list[str]:
        assumptions = super().assumptions(closed)
        if self.target and self.terms.pace:
            assumptions.append("OPT takes only offers that meet the target by themselves, or is ALG if that is more")
        if self.unknown_costs:
            auctions = counted(self.unknown_costs, "auction")
            assumptions.append(
                f"{auctions} had no known cost and count as cheap as high allows, so OPT is a loose bound"
            )
        stricter = "its campaigns would not take" if self.terms.kind == "pool" else "its pool did not allow"
        for cause, why in ((LEFT_OUT, stricter), (RIVAL, "another campaign outbid it for")):
            if sums := self.held_back_sums.get(cause):
                assumptions.append(f"OPT leaves out {counted(round(sums[0]), 'offer')} worth {sums[1]:.6g} that {why}")
        if self.terms.click_rate:
            assumptions.append("OPT is an expectation: an auction that was not won counts by its click rate")
        if self.assumed_costs:
            assumptions.append(f"{counted(self.assumed_costs, 'win')} came with no price and count at the bid")
        if self.unlimited_density:
            assumptions.append("a lease's holder did not say what it saw, so OPT counts all that it may have refused")
        return assumptions

    def summary(self, closed: bool) -> dict[str, Any]:
        summary = super().summary(closed) | self.held_back().summary()
        own = (self.balance.spent - self.balance.carried) / self.balance.per_unit
        summary["return_on_spend"] = self.gained / own if own > 0 else None
        if self.target:
            summary["target"] = self.target
        if self.terms.kind == "auction":
            summary["unknown_costs"] = self.unknown_costs
            summary["assumed_costs"] = self.assumed_costs
            summary["win_rate"] = self.wins / (self.wins + self.losses) if self.wins or self.losses else None
            summary["average_cost"] = own / self.wins if self.wins else None
        return summary


ItemWindow = Window[ItemHindsight]
