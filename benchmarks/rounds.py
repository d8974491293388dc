"""Figures over several rounds."""

import statistics


def spread(values, form):
    """The median, and in brackets the least and the greatest."""
    middle = form.format(statistics.median(values))
    return f"{middle} ({form.format(min(values))} to {form.format(max(values))})" if len(values) > 1 else middle


def ratio(numerators, denominators):
    """Taken within each round, so that a slow spell of the machine cancels out."""
    return spread([above / below for above, below in zip(numerators, denominators, strict=True)], "{:.2f}")


def in_turn(contenders, round):
    """Every other round runs backwards, so that a drift favours nobody."""
    return list(contenders)[:: -1 if round % 2 else 1]
