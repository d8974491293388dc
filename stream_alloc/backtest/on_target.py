"""How much hindsight may spend under a return target."""

from collections.abc import Iterable


def room_on_average(densest_first: Iterable[tuple[float, float]], target: float, free_value: float = 0.0) -> float:
    """Of (weight, value) pairs, the weight of the densest that together return the target."""
    room, surplus = 0.0, free_value
    for weight, value in densest_first:
        deficit = target * weight - value
        if deficit > surplus:
            return room + weight * surplus / deficit
        room, surplus = room + weight, surplus - deficit
    return room
