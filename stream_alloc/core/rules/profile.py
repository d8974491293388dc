"""The shape of a week's traffic, from the counts of earlier hours.

A day's counts are its own level times one shape, so a busy day doesn't pass for busy hours. What
happened once and stands alone is taken for an accident: a test event, a spike, a feed's outage.
"""

from math import cos, fsum, pi, sin
from typing import Final

from librt.vecs import vec

UNWATCHED: Final = -1.0
_LEAST_OFFERS: Final = 24  # in a day that says anything of the shape
_QUIET_DAY: Final = 1 / 20  # of the busiest
_BUSY_HOUR: Final = 8  # offers: such an hour is not silent by chance
_COS: Final = vec[float]([cos((hour + 0.5) * pi / 12) for hour in range(24)])
_SIN: Final = vec[float]([sin((hour + 0.5) * pi / 12) for hour in range(24)])
_SWING: Final = 3  # unwatched hours stay within this factor of the mean

Hours = vec[float]  # a list would make an object of every number
Days = dict[int, Hours]  # by the number of the local day, from a Monday


def without_outages(recorded: dict[int, list[float]]) -> Days:
    """Silence in an hour that is usually busy counts as unwatched, as do the hours in which it began and ended."""
    mended = {day: vec[float](counts) for day, counts in recorded.items()}
    active = {day: counts[:] for day, counts in mended.items() if highest(counts) > 0}
    for day, counts in active.items():
        for hour in range(24):
            if counts[hour] == 0 and _is_usually_busy(active, day, hour):
                for beside in range(max(0, hour - 1), min(24, hour + 2)):
                    if beside == hour or counts[beside] > 0:
                        mended[day][beside] = UNWATCHED
    return mended


def _is_usually_busy(days: Days, day: int, hour: int) -> bool:
    others = [counts[hour] for number, counts in days.items() if number != day and counts[hour] >= 0]
    if others:
        return _lower_median(others) >= _BUSY_HOUR
    # With no day to compare, one silence is an outage until tomorrow, and several are the stream's habit.
    counts = days[day]
    silences = [at for at in range(24) if counts[at] == 0 and (at == 0 or counts[at - 1] != 0)]
    return day == max(days) and len(silences) == 1 and _usual(counts) >= _BUSY_HOUR


def without_spikes(days: Days) -> Days:
    trimmed: Days = {}
    for day, counts in days.items():
        usual = _usual(counts)
        trimmed[day] = counts[:]
        for hour in range(24):
            count, beside = counts[hour], max(counts[(hour + 23) % 24], counts[(hour + 1) % 24])
            most = max(2 * usual, min(4 * usual, 2 * beside))
            if count > most:
                again = max([other[hour] for number, other in days.items() if number != day], default=0.0)
                trimmed[day][hour] = min(count, max(most, again))
    return trimmed


def weekly_shape(days: Days) -> Hours:
    """Relative offers in each hour from Monday. `days` are without spikes."""
    rates = {day: _mean(counts) for day, counts in days.items()}
    busiest = max(rates.values(), default=0.0)
    telling = {
        day: days[day]
        for day in sorted(days)
        if total(days[day]) >= _LEAST_OFFERS and rates[day] >= busiest * _QUIET_DAY
    }
    if not telling:
        return vec[float]([1.0] * 168)
    shape, levels = _shape_and_levels(telling)
    typical = sorted(levels.values())[len(levels) // 2]
    sums, seen, latest = vec[float]([0.0] * 7), vec[float]([0.0] * 7), max(days)  # of levels, by weekday
    for day in sorted(days):
        if day < latest - 5 and (day in levels or highest(days[day]) == 0):
            sums[day % 7] += levels.get(day, 0.0) / typical
            seen[day % 7] += 1
    week = vec[float]([0.0] * 168)
    for weekday in range(7):
        factor, first = min(2.0, max(0.1, sums[weekday] / seen[weekday])) if seen[weekday] else 1.0, weekday * 24
        for hour in range(24):
            week[first + hour] = factor * shape[hour]
    return week


def _shape_and_levels(days: Days) -> tuple[Hours, dict[int, float]]:
    levels, shape = dict.fromkeys(days, 1.0), vec[float]([UNWATCHED] * 24)
    for _ in range(4 if len(days) > 1 else 1):  # one day is its own shape
        offers, weights = vec[float]([0.0] * 24), vec[float]([0.0] * 24)
        for day, counts in days.items():
            level = levels[day]
            for hour in range(24):
                if counts[hour] >= 0:
                    offers[hour] += counts[hour]
                    weights[hour] += level
        shape = vec[float]([offers[hour] / weights[hour] if weights[hour] else UNWATCHED for hour in range(24)])
        for day, counts in days.items():
            levels[day] = total(counts) / total(vec[float]([shape[at] for at in range(24) if counts[at] >= 0]))
    return _with_wave(shape) if _watched(shape) < 24 else shape, levels


def _with_wave(shape: Hours) -> Hours:
    """Unwatched hours follow the daily wave that best fits the others, by ridge regression."""
    seen = [hour for hour in range(24) if shape[hour] >= 0]
    mean = _mean(shape)
    mean_cos = fsum([_COS[hour] for hour in seen]) / len(seen)
    mean_sin = fsum([_SIN[hour] for hour in seen]) / len(seen)
    cc = ss = 0.003 + 8 / mean  # few offers make noisy counts, which must not pass for a wave
    cs = cy = sy = 0.0
    for hour in seen:
        c, s = _COS[hour] - mean_cos, _SIN[hour] - mean_sin
        cc += c * c
        ss += s * s
        cs += c * s
        cy += shape[hour] * c
        sy += shape[hour] * s
    determinant = cc * ss - cs * cs
    cosine, sine = (cy * ss - sy * cs) / determinant, (sy * cc - cy * cs) / determinant
    filled = shape[:]
    for hour in range(24):
        if shape[hour] < 0:
            wave = mean + cosine * (_COS[hour] - mean_cos) + sine * (_SIN[hour] - mean_sin)
            filled[hour] = min(max(wave, mean / _SWING), mean * _SWING)
    return filled


def _lower_median(counts: list[float]) -> float:
    return sorted(counts)[(len(counts) - 1) // 2] if counts else 0.0


def _usual(counts: Hours) -> float:
    return _lower_median([count for count in counts if count > 0])


def total(counts: Hours) -> float:
    """Of those that were watched."""
    total = 0.0
    for count in counts:  # not sum(), whose rounding differs between Python versions
        if count > 0:
            total += count
    return total


def highest(counts: Hours) -> float:
    highest = UNWATCHED
    for count in counts:
        highest = max(highest, count)
    return highest


def _watched(counts: Hours) -> int:
    return sum(count != UNWATCHED for count in counts)


def _mean(counts: Hours) -> float:
    return total(counts) / max(1, _watched(counts))
