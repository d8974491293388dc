"""How many offers a window may still expect: its recent level, times the shape of the hours left."""

from math import exp, pow
from typing import Final

from librt.vecs import vec

from stream_alloc.core.rules.profile import UNWATCHED, Hours, total, weekly_shape, without_outages, without_spikes
from stream_alloc.core.times import DAY_MS, HOUR_MS, local_hour, period_around

_REMEMBERED_DAYS: Final = 15
_LONGEST_WEEKEND_MS: Final = 3 * DAY_MS
_QUIETEST_HOUR: Final = 0.01  # of the mean: no hour is ruled out
_LEVEL_MEMORY: Final = 1 / 8  # of the window
_NEAR: Final = 1 / 8  # of the window: a market stays as it is for about so long


class Traffic:
    """A mass is hours of the shape. Everything but `days` is worked out once an hour."""

    __slots__ = (
        "days", "days_changed", "earlier_mass", "earlier_offers", "hour_end", "later_mass", "near_mass", "offers",
        "rate", "since",
    )  # fmt: skip

    def __init__(self) -> None:
        self.days: dict[int, list[float]] = {}
        self.days_changed = True
        self.hour_end: int | None = None  # None while nothing is being watched
        self.since = 0
        self.offers = 0  # since then
        self.rate = 1.0
        self.earlier_offers = self.earlier_mass = self.later_mass = self.near_mass = 0.0

    def take_changed(self) -> bool:
        """Since it was last stored."""
        changed, self.days_changed = self.days_changed, False
        return changed

    def pause_sampling(self) -> None:
        """Until the next offer, silence says nothing of the traffic."""
        self.hour_end = None

    def count(self, offers: int) -> None:
        self.offers += offers

    def is_due(self, now: int) -> bool:
        return self.hour_end is None or now >= self.hour_end

    def turn_hour(self, now: int, zone: str) -> None:
        start, end = period_around(now, "hour", zone)
        ended, since = self.hour_end, now
        if ended is not None:
            watched = (ended - self.since) / HOUR_MS
            if watched >= 0.5:
                self.record(local_hour(ended - 1, zone), self.offers / watched)
            first, last = local_hour(ended, zone), local_hour(start, zone)
            if start - ended < DAY_MS:
                since = start
            elif start - ended < _LONGEST_WEEKEND_MS:
                first, last = first + -first % 24, last - last % 24  # whole days only
            else:
                last = first
            for hour in range(first, last):
                self.record(hour, 0.0)
            if first < last and without_outages(self.days)[(last - 1) // 24][(last - 1) % 24] == UNWATCHED:
                since = now
        self.hour_end, self.since, self.offers = end, since, 0

    def record(self, hour: int, offers: float) -> None:
        self.days.setdefault(hour // 24, [UNWATCHED] * 24)[hour % 24] = offers
        if len(self.days) > _REMEMBERED_DAYS:
            del self.days[min(self.days)]
        self.days_changed = True

    def survey(self, start: int, end: int, zone: str, given: tuple[float, ...] | None) -> None:
        """Weigh the window's hours before and after the present one."""
        hour_end = self.hour_end or 0
        days = without_outages(self.days)
        days = days if given else without_spikes(days)
        shape = vec[float]([given[hour % len(given)] for hour in range(168)]) if given else weekly_shape(days)
        least = _QUIETEST_HOUR * total(shape) / 168
        for hour in range(168):
            shape[hour] = max(least, shape[hour])
        present = local_hour(hour_end - 1, zone)
        self.rate = shape[present % 168]
        weeks, hours = divmod(max(0, end - hour_end) / HOUR_MS, 168)
        in_hours = 0.0
        for ahead in range(int(hours) + 1):
            in_hours += shape[(present + 1 + ahead) % 168] * min(1.0, hours - ahead)
        self.later_mass = (weeks * total(shape) if weeks else 0.0) + in_hours
        self.near_mass = _near_mass(shape, present + 1, max(0, end - hour_end) / HOUR_MS, _horizon(start, end))
        self.earlier_offers = self.earlier_mass = mass = 0.0
        keep, weight = 1 - 1 / max(2.0, (end - start) / HOUR_MS * _LEVEL_MEMORY), 1.0
        for back in range(1, min(24 * _REMEMBERED_DAYS, (hour_end - start - 1) // HOUR_MS + 1)):
            hour = present - back
            if hour // 24 in days and (offers := days[hour // 24][hour % 24]) >= 0:
                self.earlier_offers += weight * offers
                mass += weight * shape[hour % 168]
                if offers:  # the silence before a window's first offer says nothing of its level
                    self.earlier_mass = mass
                # By mass, so that a quiet night does not wipe out the day before it.
                weight *= pow(keep, min(1.0, shape[hour % 168] * _QUIETEST_HOUR / least))

    def expected(self, now: int, start: int, end: int) -> tuple[float, float]:
        """The offers to come; and the near ones, which are the same with each counted less the later it comes."""
        watched = max(0, now - max(start, self.since)) + 1 + (end - start) // 20_000
        level = (self.earlier_offers + self.offers) / (self.earlier_mass + self.rate * watched / HOUR_MS)
        rest, horizon = max(0, min(end, self.hour_end or end) - now) / HOUR_MS, _horizon(start, end)
        fading = exp(-rest / horizon)
        near = self.rate * horizon * (1 - fading) + fading * self.near_mass
        return level * (self.rate * rest + self.later_mass), level * near


def _horizon(start: int, end: int) -> float:
    """In hours."""
    return max(1, end - start) / HOUR_MS * _NEAR


def _near_mass(shape: Hours, first: int, hours: float, horizon: float) -> float:
    """Of so many hours from the `first`, each faded by e^(-t / horizon). Whole weeks make a geometric series."""
    weeks, rest = divmod(hours, 168.0)
    after_weeks = exp(-weeks * 168 / horizon)
    in_weeks = _faded(shape, first, 168.0, horizon) * (1 - after_weeks) / (1 - exp(-168 / horizon)) if weeks else 0.0
    return horizon * (in_weeks + after_weeks * _faded(shape, first, rest, horizon))


def _faded(shape: Hours, first: int, hours: float, horizon: float) -> float:
    """Of a week at most."""
    mass, fade = 0.0, 1.0
    for at in range(int(hours) + 1):
        next_fade = exp(-min(at + 1.0, hours) / horizon)
        mass += shape[(first + at) % 168] * (fade - next_fade)
        fade = next_fade
    return mass
