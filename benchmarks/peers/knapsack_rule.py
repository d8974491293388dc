"""The knapsack rule and its decision, for the peers that are written in Python."""

import math


def _money(cents):
    return f"{cents // 100}.{cents % 100:02}"


def rule(total, low, high):
    """A function from an item and its budget's (seq, cents spent) to the decision and the next such pair."""
    alpha = 1 + math.log(high / low)

    def decide(item, seq, spent, timestamp, offset):
        cents = round(item["weight"] * 100)
        threshold = max(low, low * math.exp(alpha * spent / total - 1))
        above = item["value"] / item["weight"] >= threshold * (1 - 1e-12)
        amount = cents if above and spent + cents <= total else 0
        spent += amount
        decision = {
            "v": 1,
            "budget": item["stream"],
            "stream": item["stream"],
            "seq": seq + 1,
            "id": item["id"],
            "ts": timestamp,
            "offset": offset,
            "action": "accept" if amount else "reject",
            "reason": "above_threshold" if amount else "does_not_fit" if above else "below_threshold",
            "amount": _money(amount),
            "value": item["value"],
            "threshold": threshold,
            "spent": _money(spent),
            "remaining": _money(total - spent),
        }
        return decision, (seq + 1, spent)

    return decide
