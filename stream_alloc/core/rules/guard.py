"""The guard that holds `max_ratio` whatever threshold a controller proposes.

It knows nothing of the controller, so its proof (docs/policies.md) holds for any. With g = max_ratio - 1,
B the amount and X the value written off, it keeps two things true:

- X + B * (the highest density refused and not written off) <= g * ALG, so OPT <= ALG + g * ALG;
- enough of B is left to go on keeping that if densities climb to the upper bound.
"""

from math import log, log1p


class Guard:
    """Every amount here is a share of B. `cover` is (g * ALG - X) / B."""

    __slots__ = ("_epsilon", "_high", "_low", "_per_log", "gain")

    def __init__(self, low: float, high: float, epsilon: float, max_ratio: float) -> None:
        self._low = low
        self._high = high
        self._epsilon = epsilon
        self.gain = max_ratio - 1
        self._per_log = epsilon / log1p(self.gain * epsilon)

    def allow(self, proposed: float, cover: float, used: float) -> float:
        """The threshold nearest to `proposed` that needs no write-off."""
        ceiling = cover if cover > self._low else self._low
        return proposed if proposed < ceiling and self._has_room(cover, used) else ceiling

    def can_write_off(self, value: float, cover: float, used: float, refused: float) -> bool:
        """Whether an offer worth `value` may be refused whatever its density."""
        return cover - value >= refused and self._has_room(cover - value, used)

    def _has_room(self, cover: float, used: float) -> bool:
        need = 0.0
        if cover < self._high:
            need = self._epsilon + self._per_log * log(self._high / max(self._low, cover))
            if cover < self._low:
                need += (1 - cover / self._low) / self.gain
        return 1 - used - self._epsilon >= need
