"""ALG, OPT and the floor of one window, worked out afresh from every offer that it has seen.

Where the rules allow a range, as they do for a bound taken from buckets, so does the model.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from math import inf
from typing import NamedTuple

from tests.model import curves

PRICE_BUCKET, DENSITY_BUCKET = 1.000085, 2 ** (1 / 8)


class Score(NamedTuple):
    alg: float
    opt: tuple  # the exact optimum, and the best that a bound may make of it
    floor: tuple  # the least and the most that it may be, or None


def best_use(offers, amount, bucket, cheapest_first=False):
    """The fractional optimum over pairs of a rate and a size, and how far buckets of that width may stray from it."""
    taken = []
    for rate, size in sorted(offers, reverse=not cheapest_first):
        if amount > 0:
            taken.append((rate, rate * min(size, amount)))
        amount -= size
    marginal = sum(worth for rate, worth in taken if taken[-1][0] / bucket <= rate <= taken[-1][0] * bucket)
    return sum(worth for _, worth in taken), marginal * (bucket - 1) if amount < 0 else 0


@dataclass
class Quote:
    price: float
    size: Decimal  # what an order could have taken of it
    is_known: bool  # it repeats a standing quote, whose size OPT may have already
    order: object = None

    @property
    def taken(self):
        return self.order.entry.spent if self.order else 0

    @property
    def to_be_had(self):
        order = self.order
        return self.taken if order and (not order.closed or self.taken < order.amount) else max(self.size, self.taken)


@dataclass
class Prices:
    """What a sale's or a purchase's window has seen."""

    quotes: list = field(default_factory=list)  # up to the first at the deadline that is within the limit
    orders: list = field(default_factory=list)
    closing_orders: list = field(default_factory=list)

    def __bool__(self):
        return bool(self.quotes)

    def score(self, window):
        if not window.first_price:
            return None
        terms, amount = window.terms, float(max(window.amount, window.spent))
        low, high = window.bounds
        buys = terms.kind == "buy"
        fallback = high if buys else low if terms.finish else 0
        alg = sum(float(order.entry.spent) * order.price for order in self.orders)
        alg += fallback * (amount - float(window.spent) - (float(window.free) if window.closed and not buys else 0))
        offers = [(quote.price, float(quote.to_be_had)) for quote in self.quotes]
        sure = [(quote.price, float(quote.to_be_had)) for quote in self.quotes if not quote.is_known]
        exact, _ = best_use(sure, amount, 1, buys)
        exact += fallback * max(0, amount - sum(size for _, size in sure))
        bound = exact
        if terms.limited:  # a quote beyond the bounds need not displace the fallback
            bound, width = best_use([*offers, (fallback, inf)], amount, PRICE_BUCKET, buys)
            bound += -width if buys else width
        net = 1 + terms.fee if buys else 1 - terms.fee
        return Score(alg * net, (exact * net, bound * net), self.floor(window))

    def plainly_to_be_had(self, window):
        """What OPT must reach even after broken reports: first quotes that were no order's, and late fills."""
        terms, amount = window.terms, float(max(window.amount, window.spent))
        buys = terms.kind == "buy"
        # The bound itself was never on offer, so the rest may go at a quote beyond it.
        fallback = terms.worse(window.bounds[buys] if terms.finish else 0, *(quote.price for quote in self.quotes))
        offers = [(quote.price, float(quote.size)) for quote in self.quotes if not (quote.is_known or quote.order)]
        offers += [fill for order in self.orders for fill in order.late]
        worth, _ = best_use([*offers, (fallback, inf)], amount, 1, buys)
        return worth * (1 + terms.fee if buys else 1 - terms.fee)

    def floor(self, window):
        terms = window.terms
        low, high = window.bounds
        buys = terms.kind == "buy"

        def shortfall(price, of):
            return min(1, of / price if buys else price / of)

        best = (min if buys else max)(quote.price for quote in self.quotes)
        if (not terms.finish and best < low) or (terms.finish and window.closed and window.free and window.left):
            return None
        if terms.is_beyond_limit(best):
            return None
        scale = min((shortfall(order.quote, high if buys else low) for order in self.closing_orders), default=1)
        if terms.finish and not window.left:
            scale *= min(1, float(window.spent / window.amount))
        blind = low / high * shortfall(low if buys else high, best) if terms.finish else 0  # any rule that finishes
        if not terms.limited:
            most, beyond = (
                1 / curves.trade_ratio(terms.kind, terms.finish, low, high),
                shortfall(low if buys else high, best),
            )
            return max(blind, (most - float(terms.step / window.amount)) * beyond) * scale, most * beyond * scale
        in_the_end = min((shortfall(order.price, order.quote) for order in self.orders if order.entry.spent), default=1)
        ever = min((shortfall(price, order.quote) for order in self.orders for price in order.prices), default=1)
        on_the_curve = window.spent - sum(order.entry.spent for order in self.closing_orders)
        left_over = [quote for quote in self.quotes if quote.to_be_had > quote.taken]
        surely = [quote for quote in left_over if quote.taken < window.amount and not quote.is_known]
        lefts = [[quote.price for quote in quotes] for quotes in (surely, left_over)]
        floor = self.purchase_floor if buys else self.sale_floor
        floors = [
            each for spent in (on_the_curve, window.spent) for left in lefts for each in floor(window, spent, left)
        ]
        return max(blind, min(floors)) * scale * ever, max(blind, *floors) * scale * in_the_end

    def sale_floor(self, window, spent, left):
        low, high = window.bounds
        share, finish = float(spent / window.amount), window.terms.finish
        plain = 1 / curves.trade_ratio("sell", finish, low, high)
        if not left:
            return [plain]
        if not finish and share < plain:  # on the flat part, all that is known of our fills is that they reached L
            return [min(plain, share * low / (share * max(low, *left) + (1 - share) * max(left)))]
        return [plain * min(1, curves.trade_threshold("sell", finish, low, high, share) / max(left))]

    def purchase_floor(self, window, spent, left):
        """With the most and with none of the surplus, which lowers both costs alike."""
        low, high = window.bounds
        share, ratio = float(spent / window.amount), curves.trade_ratio("buy", True, low, high)
        reached = curves.trade_threshold("buy", True, low, high, share)
        margin = min([reached, *left])
        cheapest = min(low, *(quote.price for quote in self.quotes))
        surplus = share * max(0, margin - cheapest)
        least = min(1 / curves.sized_purchase_ratio(low, high), (margin - surplus) / (ratio * reached - surplus))
        return [least, cheapest / low / ratio if cheapest < low else least, margin / (ratio * reached)]


def plain_ratio(terms):
    theta, epsilon = terms.high / terms.least, float(terms.lump / terms.amount)
    return curves.item_ratio(theta, epsilon, curves.has_own_curve(theta, epsilon))[0]


@dataclass
class Offers:
    """What a knapsack's or an auction budget's window has seen."""

    offers: list = field(default_factory=list)  # of a density and a weight
    rows: list = field(default_factory=list)  # the same, each summed over one bucket by a bidder
    straddling: list = field(default_factory=list)  # rows whose mean is just under the target, counted at it
    gained: float = 0
    refused: float = 0  # the highest density
    heaviest: float = 0
    off_the_curve: Decimal = 0  # spent on late wins, and on wins that may have cost less
    leases: list = field(default_factory=list)  # each with the time after which it is unaccounted

    def __bool__(self):
        return bool(self.offers or self.rows or self.straddling)

    def add(self, terms, value, weight, paid=0, rate=1):
        """With `rate`, the chance that it would have come to anything."""
        self.gained += value if paid else 0
        self.heaviest = max(self.heaviest, paid)
        if value >= terms.target * weight:
            self.offers.append((value / weight, weight * rate))
            self.heaviest = max(self.heaviest, weight * rate)
            self.refused = max(self.refused, 0 if paid else value / weight)

    def add_row(self, terms, weight, value):
        """Its offers lie anywhere in one bucket, so some may meet a target that their mean does not."""
        if value / weight >= terms.target:
            self.rows.append((value / weight, weight))
        elif value / weight * DENSITY_BUCKET >= terms.target:
            self.straddling.append((terms.target, weight))

    def score(self, window):
        terms, amount = window.terms, float(max(window.amount, window.spent))
        exact, _ = best_use(self.offers + self.rows, amount, DENSITY_BUCKET)
        opt = exact, sum(best_use(self.offers + self.rows + self.straddling, amount, DENSITY_BUCKET))
        amount = float(window.amount)
        epsilon = terms.lump and float(terms.lump) / amount
        capped = curves.has_own_curve(terms.high / terms.least, epsilon)
        heaviest = epsilon if capped else self.heaviest / amount
        ratio, flat = curves.item_ratio(terms.high / terms.least, heaviest, capped)
        beside = terms.pricing != "second"  # OPT may have what we won for less
        if terms.pace:
            most = 1 / (2 * (plain_ratio(terms) + beside))
            return Score(self.gained, opt, tuple(min(most, self.gained / each) if each else most for each in opt[::-1]))
        if self.refused:
            share = float(window.spent - self.off_the_curve) / amount
            if share < flat:
                ratio = inf
            elif 1 - share < heaviest:
                ratio *= max(1, self.refused / terms.high)
            else:
                ratio *= max(1, self.refused / curves.threshold(terms.least, terms.high, share, epsilon))
        return Score(self.gained, opt, (min(1, amount / float(window.spent or amount)) / (ratio + beside),) * 2)
