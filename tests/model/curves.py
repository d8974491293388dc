"""The curves of docs/reference/trade-rules.md and ad-rules.md. These alone are floats."""

from functools import cache
from math import e, exp, expm1, floor, inf, log

SLACK = 1e-9


def root(rising, low, high):
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return low


@cache
def lambert(x):
    return root(lambda w: w * exp(w) - x, -1, 50)


@cache
def weight_ratio(theta, epsilon):
    return root(lambda r: (1 - epsilon - 1 / r) * log(1 + r * epsilon) - epsilon * log(theta), 1 / (1 - epsilon), 1e12)


def trade_ratio(kind, finish, low, high):
    if kind == "sell":
        return 1 + (lambert((high / low - 1) / e) if finish else log(high / low))
    return 1 / (1 + lambert((low / high - 1) / e))


@cache
def sized_purchase_ratio(low, high):
    """The largest (R·c − s)/(c − s) over the share bought, found by narrowing a grid."""
    ratio = trade_ratio("buy", True, low, high)

    def at(share):
        cost = trade_threshold("buy", True, low, high, share)
        surplus = share * (cost - low)
        return (ratio * cost - surplus) / (cost - surplus)

    best = 0.5
    for width in (0.1, 0.02, 0.004, 0.0008):
        best = max((min(1, max(0, best + width * n)) for n in range(-5, 6)), key=at)
    return at(best)


def has_own_curve(theta, epsilon):
    """Whether a `max_weight` of this share guarantees anything."""
    return epsilon is not None and epsilon * log(theta) < 25 * (1 - epsilon)


def item_ratio(theta, epsilon, capped):
    """With items up to a share `epsilon`: the ratio, and the share for which the curve is flat."""
    if capped:
        return weight_ratio(theta, epsilon), 1 / weight_ratio(theta, epsilon)
    alpha = 1 + log(theta)
    if epsilon > 1 - 1 / alpha:
        return theta / (1 - epsilon) if epsilon < 1 else inf, 1 / alpha
    kappa = expm1(alpha * epsilon) / (alpha * epsilon) if epsilon else 1
    return alpha * theta / (1 + (theta * exp(-alpha * epsilon) - 1) / kappa), 1 / alpha


def trade_threshold(kind, finish, low, high, share):
    """The price by which that share should have been traded."""
    ratio, share = trade_ratio(kind, finish, low, high), min(share, 1)
    if kind == "buy":
        return high - (high - high / ratio) * exp(share / ratio)
    return low + (ratio - 1) * low * exp(ratio * share) if finish else max(low, low * exp(ratio * share - 1))


def target(kind, finish, low, high, price):
    """The share of the amount that should have been traded by a price."""
    ratio = trade_ratio(kind, finish, low, high)
    if kind == "buy":
        share = ratio * log((high - price) / (high - high / ratio)) if price < high / ratio else 0
    elif finish:
        share = log((price - low) / ((ratio - 1) * low)) / ratio if price > ratio * low else 0
    else:
        share = (1 + log(price / low)) / ratio if price >= low else 0
    return 1 if (price <= low if kind == "buy" else price >= high) else min(share, 1)


def threshold(low, high, used, epsilon):
    """The least density that is worth the next unit. `epsilon` is `max_weight` as a share of the amount."""
    if not has_own_curve(high / low, epsilon):
        return max(low, low * exp((1 + log(high / low)) * min(used, 1) - 1))
    ratio = weight_ratio(high / low, epsilon)
    return low * max(1, (1 + ratio * epsilon) ** ((min(used, 1) - 1 / ratio) / epsilon))


def rounded_down(number, step):
    """The multiples of `step` that a float may round down to: two if it lies on an edge."""
    return {floor(number / float(step) * (1 + error)) * step for error in (-SLACK, SLACK)}
