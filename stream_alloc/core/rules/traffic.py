"""How many offers a stream brings at each hour of the day, learnt from event times."""

from collections.abc import Iterator
from math import cos, fsum, pi, sin
from typing import Any, Final

from stream_alloc.core.times import HOUR_MS

_DAY_MS: Final = 24 * HOUR_MS
_COS: Final = [cos((hour + 0.5) * pi / 12) for hour in range(24)]
_SIN: Final = [sin((hour + 0.5) * pi / 12) for hour in range(24)]
_REMEMBERED_DAYS: Final = 3
_WAVE_HOURS: Final = 0.3  # an hour's own count outweighs the wave once watched this long
_SWING: Final = 4  # the wave stays within this factor of the mean


class Traffic:
    """Offers counted and hours watched, for each hour of the day in UTC."""

    __slots__ = ("offers", "until", "watched")

    def __init__(self, since: int) -> None:
        self.until = since
        self.offers = [0.0] * 24
        self.watched = [0.0] * 24

    def record(self, offers: int, now: int) -> None:
        """Spread `offers` over the time since the last call."""
        if now <= self.until:
            self.offers[self.until // HOUR_MS % 24] += offers
            return
        span = (now - self.until) / HOUR_MS
        for hour, hours in _hours_between(self.until, now):
            watched = self.watched[hour] + hours
            keep = min(1.0, _REMEMBERED_DAYS / watched)
            self.watched[hour] = watched * keep
            self.offers[hour] = (self.offers[hour] + offers * hours / span) * keep
        self.until = now

    def expected(self, start: int, end: int) -> float:
        """Offers to come. Hours not yet watched follow the daily wave that best fits the others."""
        mean, level, cosine, sine = self._wave()
        total = 0.0
        for hour, hours in _hours_between(start, end):
            wave = min(max(level + cosine * _COS[hour] + sine * _SIN[hour], mean / _SWING), mean * _SWING)
            total += hours * (self.offers[hour] + _WAVE_HOURS * wave) / (self.watched[hour] + _WAVE_HOURS)
        return total

    def _wave(self) -> tuple[float, float, float, float]:
        """The mean rate, then a ridge regression of the rate on 1, cos and sin of the hour."""
        seen = [(self.watched[h], self.offers[h], _COS[h], _SIN[h]) for h in range(24) if self.watched[h]]
        # fsum, because the rounding of sum() differs between Python versions.
        watched = fsum(row[0] for row in seen)
        mean = fsum(self.offers) / watched
        mean_cos = fsum(row[0] * row[2] for row in seen) / watched
        mean_sin = fsum(row[0] * row[3] for row in seen) / watched
        # Few offers make noisy counts, which must not pass for a wave.
        cc = ss = 0.003 + 8 / max(mean, 1e-9)
        cs = cy = sy = 0.0
        for hours, offers, cos_hour, sin_hour in seen:
            c, s = cos_hour - mean_cos, sin_hour - mean_sin
            cc += hours * c * c
            ss += hours * s * s
            cs += hours * c * s
            cy += offers * c
            sy += offers * s
        determinant = cc * ss - cs * cs
        cosine, sine = (cy * ss - sy * cs) / determinant, (sy * cc - cy * cs) / determinant
        return mean, mean - cosine * mean_cos - sine * mean_sin, cosine, sine

    def dump(self) -> list[Any]:
        return [self.until, self.offers, self.watched]

    def load(self, row: list[Any]) -> None:
        self.until, self.offers, self.watched = row


def _hours_between(start: int, end: int) -> Iterator[tuple[int, float]]:
    """Each hour of the day with the hours that it has in [start, end)."""
    days, rest = divmod(max(0, end - start), _DAY_MS)
    if days:
        for hour in range(24):
            yield hour, float(days)
    while rest:
        part = min(rest, HOUR_MS - start % HOUR_MS)
        yield start // HOUR_MS % 24, part / HOUR_MS
        start += part
        rest -= part
