"""Local periods, found by walking the clock a quarter of an hour at a time."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

MINUTE = 60_000
QUARTER = 15 * MINUTE
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


@cache
def moment(text, zone="UTC"):
    time = datetime.fromisoformat(text)
    return round((time if time.tzinfo else time.replace(tzinfo=ZoneInfo(zone))).timestamp() * 1000)


def name_of_period(period, zone, time):
    local = datetime.fromtimestamp(time // 1000, ZoneInfo(zone))
    return {
        "hour": (local.date(), local.hour, local.fold),
        "day": local.date(),
        "week": local.isocalendar()[:2],
        "month": (local.year, local.month),
    }[period]


def period_around(period, zone, time):
    """Its start and its end."""
    time -= time % QUARTER
    return _edge(period, zone, time, -1) + QUARTER, _edge(period, zone, time, 1)


@cache
def _edge(period, zone, time, direction):
    name = name_of_period(period, zone, time)
    for stride in (DAY, HOUR, QUARTER):
        while name_of_period(period, zone, time + direction * stride) == name:
            time += direction * stride
    return time + direction * QUARTER


def day_names(zone, time):
    """Its weekday and its date, as `closed_days` has them."""
    day = datetime.fromtimestamp(time // 1000, ZoneInfo(zone)).date()
    return WEEKDAYS[day.weekday()], day.isoformat()


def a_day_before(zone, time):
    """At the same time on the local clock."""
    return round((datetime.fromtimestamp(time / 1000, ZoneInfo(zone)) - timedelta(days=1)).timestamp() * 1000)
