"""The guide's budget, week by week over real prices, with one tick in a thousand made wild.

Its bounds and its jump are scaled to the asset, and its limit, which is in yen, is left out. Where there is one price a
day, an order may be of any size and a jump as wide as the bounds. With -s, the test prints what became of the weeks.
"""

import random
from collections import Counter
from itertools import pairwise

import pytest

from stream_alloc.readers.files import EventFile, open_text
from stream_alloc.readers.reading import Reading
from tests.orders.cases import DAY, HOUR, WEEKLY, Run
from tests.support.shared import shared_file

# The file's columns, its bounds' width, and whether it has one price a day, which is then taken for 16:00 in New York.
FILES = {
    "fx/ecb_eurofxref-hist.csv": ({"price": "JPY"}, 3, True),
    "fx/frb_h10_cny_daily.csv": ({}, 1, True),
    "prices/investing_bitcoin.csv": ({}, 30, True),
    "prices/mt4_EURUSD_M1_2022.csv": ({"ts": "1+2", "price": "6"}, 3, False),
    "prices/histdata_EURUSD_ticks_2020.csv": ({"bid": "2", "ask": "3"}, 3, False),
    "prices/dukascopy_USA500_ticks_2023-09-04.csv": ({}, 4, False),
    "quotes/taq_quotes.csv": ({}, 6, False),
}


def ticks_of(name, columns):
    reading = Reading(stream="s", columns=columns)
    with open_text(str(shared_file(name)), reading, None) as text:
        return [event for event in EventFile(text, reading).events() if event.bid]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if "ecb" in name else pytest.mark.long) for name in FILES]
)
def test_no_wild_tick_trades_and_every_week_finishes_or_says_why_not(name):
    columns, width, daily = FILES[name]
    ticks, chance, wild = ticks_of(name, columns), random.Random(1), set()
    scale = width / WEEKLY["range_pct"]
    scaled = {"range_pct": width, "max_jump_pct": WEEKLY["max_jump_pct"] * scale, "limit_price": None}
    scaled |= {"max_amount": None, "max_jump_pct": width} if daily else {}
    run = Run("b", WEEKLY | scaled | {"starts": "1990-01-01"})
    for number, tick in enumerate(ticks):
        factor = 1
        if number == 0 or chance.random() < 0.001:
            factor = chance.choice((0.1, 1 - width / 40, 1 + width / 40, 10))
            wild.add(number)
        size = 100 * float(tick.bid_size) if "taq" in name else 1e6  # lots of 100 shares
        run.send(
            tick.ts + daily * 21 * HOUR, id=number, bid=tick.bid * factor, ask=tick.ask * factor or None, size=size
        )
    assert run.orders
    assert not {order["id"] for order in run.orders} & wild

    weeks = Counter()
    for result in run.results:
        assert (result["spent"] == "250000.00") != bool(result["note"])
        assert result["ratio_floor"] is None or result["ratio"] >= result["ratio_floor"]
        weeks[(result["note"] or ": finished").partition(": ")[2]] += 1
    last = run.status(ticks[-1].ts + 7 * DAY)
    assert last["spent"] == "250000.00" or last["shortfall_note"]
    weeks["finished" if last["spent"] == "250000.00" else "the file ends"] += 1
    assert all(one["window"] < other["window"] for one, other in pairwise(run.results))
    print(f"\n{name}: {len(ticks):,} ticks, {len(wild)} wild, {len(run.orders):,} orders; weeks: {dict(weeks)}")
