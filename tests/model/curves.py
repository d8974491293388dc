"""The curves of docs/rules.md. These alone are floats."""

from functools import cache
from math import e, exp, floor, log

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


def target(kind, finish, low, high, price):
    """The share of the amount that should have been traded by a price."""
    if kind == "buy":
        ratio = 1 / (1 + lambert((low / high - 1) / e))
        share = ratio * log((high - price) / (high - high / ratio)) if price < high / ratio else 0
    elif finish:
        ratio = 1 + lambert((high / low - 1) / e)
        share = log((price - low) / ((ratio - 1) * low)) / ratio if price > ratio * low else 0
    else:
        share = (1 + log(price / low)) / (1 + log(high / low)) if price >= low else 0
    return 1 if (price <= low if kind == "buy" else price >= high) else min(share, 1)


def threshold(low, high, used, epsilon):
    """The least density that is worth the next unit. `epsilon` is `max_weight` as a share of the amount."""
    if epsilon is None or epsilon >= 1 or epsilon * log(high / low) >= 25 * (1 - epsilon):
        return max(low, low * exp((1 + log(high / low)) * min(used, 1) - 1))
    ratio = weight_ratio(high / low, epsilon)
    return low * max(1, (1 + ratio * epsilon) ** ((min(used, 1) - 1 / ratio) / epsilon))


def rounded_down(number, step):
    """The multiples of `step` that a float may round down to: two if it lies on an edge."""
    return {floor(number / step * (1 + error)) * step for error in (-SLACK, SLACK)}
