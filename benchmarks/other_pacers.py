"""What a user might pick in place of our pacer. Each takes days of offers, and yields each day's value and spend.

Each knows the day before: its offers in each hour, and the threshold that was best in hindsight. The first day is
only for learning that.
"""

from collections import Counter
from itertools import accumulate, pairwise, product
from math import exp, log

from benchmarks.market_days import DAY, HIGH, LOW

HOUR = 3_600_000


def best_threshold(day, amount):
    for _, value, cost in sorted(day, key=lambda offer: -offer[1] / offer[2]):
        amount -= cost
        if amount < 0:
            return value / cost
    return LOW


class Yesterday:
    def __init__(self, day, amount):
        self.level = log(best_threshold(day, amount))
        hours = Counter(ts % DAY // HOUR for ts, _, _ in day)
        self.offers, self._before = len(day), [0, *accumulate(hours[hour] for hour in range(24))]

    def offers_until(self, ts):
        hour, part = divmod(ts % DAY, HOUR)
        return self._before[hour] + (self._before[hour + 1] - self._before[hour]) * part / HOUR


def lessons(days, amount):
    return [(Yesterday(before, amount), day) for before, day in pairwise(days)]


def _bounded(level):
    return min(log(HIGH), max(log(LOW), level))


def fixed_threshold(yesterday, day, amount, factor):
    threshold, gained, spent = max(LOW, factor * exp(yesterday.level)), 0.0, 0.0
    for _, value, cost in day:
        if value >= threshold * cost and spent + cost <= amount:
            gained, spent = gained + value, spent + cost
    return gained, spent


def pid(yesterday, day, amount, gains):
    """Every five minutes, on how far spend is ahead of a plan that follows yesterday's traffic."""
    proportional, integral, derivative = gains
    threshold, due, summed, before, gained, spent = 0.0, 0, 0.0, 0.0, 0.0, 0.0
    for ts, value, cost in day:
        if ts >= due:
            ahead = spent / amount - yesterday.offers_until(ts) / yesterday.offers
            level = yesterday.level + proportional * ahead + integral * (summed + ahead) + derivative * (ahead - before)
            summed += ahead if level == _bounded(level) else 0.0  # no wind-up at the bounds
            threshold, before, due = exp(_bounded(level)), ahead, ts + HOUR // 12
        if value >= threshold * cost and spent + cost <= amount:
            gained, spent = gained + value, spent + cost
    return gained, spent


def dual_descent(yesterday, day, amount, setting):
    """Balseiro, Lu and Mirrokni's, on the logarithm. Its allowance is the day's, or with `replans` that of the rest."""
    step, replans = setting
    level, allowance, due, gained, spent = yesterday.level, amount / yesterday.offers, 0, 0.0, 0.0
    for ts, value, cost in day:
        if replans and ts >= due:
            allowance, due = (amount - spent) / max(1, yesterday.offers - yesterday.offers_until(ts)), ts + 60_000
        paid = cost if value >= exp(level) * cost and spent + cost <= amount else 0.0
        if paid:
            gained, spent = gained + value, spent + cost
        level = _bounded(level + step * (paid - allowance) / amount)
    return gained, spent


# Each with the settings from which it gets the best.
PACERS = {
    "a PID pacer": (pid, list(product((0.5, 1, 2, 4, 8, 16), (0, 0.01, 0.05, 0.25), (0, 10, 30)))),
    "dual descent": (dual_descent, list(product((0.5, 1, 2, 3, 5, 8, 16, 32, 64), (False, True)))),
    "yesterday's best threshold": (fixed_threshold, [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25]),
}
