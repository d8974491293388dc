"""What a header says of a zone, an hour or a unit is obeyed, or asked about."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Reading, Tally
from tests.feeds.test_advice import named, run
from tests.feeds.test_downloads import offers, refusal, when

NEW_YORK, CHICAGO = "America/New_York", "America/Chicago"


def hours(first, count):
    """As `when` spells them, from a time in UTC."""
    moments = (datetime.fromisoformat(first) + timedelta(hours=hour) for hour in range(count))
    return [f"{moment:%F %T}".removesuffix(" 00:00:00") for moment in moments]


@pytest.mark.parametrize("column", ["", "--map ts=1", "--map ts=2"])
def test_the_same_hours_in_utc_and_in_local_time(column):
    events, _ = run("utc_header.csv", f"--map price=4 --timezone {NEW_YORK} --dates month-first {column}")
    assert offers(events) == list(zip(hours("2025-07-14 05:00", 3), (31.5, 32.5, 33.5), strict=True))


@pytest.mark.parametrize(
    ("header", "zone", "utc"),
    [
        *((header, NEW_YORK, "12:00") for header in ("Gmt time", "timeUTC", "UTCTIME", "Time (UTC)", "utc_ts")),
        ("Date (GMT+1)", NEW_YORK, "11:00"),
        ("Time (UTC-03:30)", "UTC", "15:30"),
        ("Time (Asia/Tokyo)", NEW_YORK, "03:00"),
        ("Time (ET)", NEW_YORK, "16:00"),
        ("time_est", NEW_YORK, "16:00"),
        ("time_est", "EST", "17:00"),
        ("MTU (CET/CEST)", "Europe/Paris", "10:00"),
        *((header, "Europe/Paris", "10:00") for header in ("outcome_time", "Date/Time", "Date et heure")),
    ],
)
def test_a_headers_zone_wins(read, header, zone, utc):
    for text in (f"{header},price\n2025-07-14 12:00,1\n", json.dumps({header: "14 Jul 2025 12:00", "price": 1})):
        assert when(read(text, timezone=zone, columns={"ts": header})[0]) == f"2025-07-14 {utc}:00"


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo"])
@pytest.mark.parametrize("header", ["time_ept", "Time (CT)", "TimeCET", "date AEST"])
def test_a_zone_that_may_have_summer_time_is_asked_about_unless_the_times_give_theirs(read, header, zone):
    assert read(f"{header},price\n2025-07-14 12:00,1\n", timezone=zone) == []
    assert "; set --timezone" in read.said
    for cell in ("2025-07-14T12:00+02:00", "14 Jul 2025 10:00 UTC", "1752487200"):
        assert offers(read(f"{header},price\n{cell},1\n", timezone=zone)) == [("2025-07-14 10:00:00", 1)]


def test_a_live_messages_key_is_obeyed_too():
    translator = Translator(Reading("s", {"ts": "at_utc"}, timezone=NEW_YORK))
    assert offers(translator.translate(b'{"at_utc": "2025-07-14 12:00", "price": 1}', Tally())) == [
        ("2025-07-14 12:00:00", 1)
    ]


@pytest.mark.parametrize(
    ("name", "first", "prices"),
    [
        ("hour_ending.csv", "2025-07-15 02:00", [41, 38, 21, 35, 33]),  # 21:00 in Chicago
        ("hour_ending_dst.csv", "2025-11-02 05:00", [30, 31, 32, 33, 34]),
    ],
)
def test_hours_that_end(name, first, prices):
    events, said = run(name, f"--timezone {CHICAGO} --dates month-first")
    assert offers(events) == list(zip(hours(first, 5), prices, strict=True))
    assert ("read as their starts" in said, "skipped" in said) == (True, False)


@pytest.mark.parametrize(
    ("header", "spell"), [("HE", "{}".format), ("Hour Ending", "{:02}:00".format), ("hour", "{}".format)]
)
@pytest.mark.parametrize("first", ["2025-03-08 06:00", "2025-11-01 05:00"])
def test_three_days_of_hours_that_end_across_a_change_of_the_clocks(read, header, spell, first):
    starts = [
        datetime.fromisoformat(hour).replace(tzinfo=UTC).astimezone(ZoneInfo(CHICAGO)) for hour in hours(first, 71)
    ]
    rows = "".join(f"{start:%F},HUB,{spell(start.hour + 1)},1.5\n" for start in starts)
    columns = {"ts": "1+3"} if header == "hour" else {}
    events = read(f"date,point,{header},price\n{rows}", timezone=CHICAGO, columns=columns)
    assert list(map(when, events)) == hours(first, 71)


def test_a_finer_clock_beats_the_hour_that_ends_and_24_may_be_a_minute(read):
    assert when(read("date,HE,time,price\n2025-07-14,11,10:05,1\n")[0]) == "2025-07-14 10:05:00"
    events = read("d,t,price\n20250714,24,1\n20250714,1535,2\n", columns={"ts": "d+t"})
    assert list(map(when, events)) == ["2025-07-14 00:24:00", "2025-07-14 15:35:00"]


def test_hour_24_is_the_next_midnight_and_hour_25_is_no_time(read):
    events = read("time,price\n2025-07-14 23:00,1\n2025-07-14 24:00,2\n2025-07-14 24:30,3\n2025-07-14 25:00,4\n")
    assert (offers(events), read.skipped) == ([("2025-07-14 23:00:00", 1), ("2025-07-15", 2)], 2)


@pytest.mark.parametrize("flags", ["", "--map ts=1+2"])
def test_steps_within_an_hour_are_refused(flags):
    events, said = run("hour_and_quarter.csv", f"--map price=6 {flags}")
    assert (events, "column 3 'DeliveryInterval' counts steps" in said) == ([], True)


def test_a_position_that_counts_nothing_is_no_step(read):
    assert len(read("time,position,price\n" + "".join(f"1752487200,{n}00,1\n" for n in range(4)))) == 4


def test_micros_get_a_remark_and_an_exact_scale():
    flags = "--map value=5 --map weight=4"
    [flag] = named(run("cost_micros.csv", flags)[1])
    for scale in (flag, "--scale cost=0.000001"):
        events, said = run("cost_micros.csv", f"{flags} {scale}")
        assert ([(each.value, each.weight) for each in events], named(said)) == (
            [(50, 12.5), (16, 8), (90, 20), (15, 5)],
            [],
        )


@pytest.mark.parametrize(("header", "remarked"), [("Price (pence)", True), ("priceCents", True), ("percents", False)])
def test_other_small_units(read, header, remarked):
    read(f"date,{header}\n2025-07-14,441\n")
    assert ("--scale price=0.01" in read.said) == remarked


def test_a_scale_reaches_both_sides_of_a_message_and_makes_no_number_of_anything_else(read, tmp_path):
    sides = [(110, "333"), (True, 1), ("1,000", 1), ("1_0", 1), ("1e999999999", 1)]
    (tmp_path / "lines").write_text("".join(json.dumps({"bid": bid, "ask": ask}) + "\n" for bid, ask in sides))
    assert [(each.bid, each.ask) for each in run(tmp_path / "lines", "--scale price=0.01")[0]] == [(1.1, 3.33)]
    assert read("price,n\n300,100\n", columns={"per": "n"}, scales={"price": Decimal("0.1")})[0].bid == 0.3


@pytest.mark.parametrize("text", ["price", "ts=2", "price=0", "price=-1", "price=1,5", "price=nan"])
def test_a_scale_that_is_no_factor_is_refused(text):
    with pytest.raises(UsageError, match="--scale"):
        run("dst.csv", f"--scale {text}")


def test_a_code_of_100_is_no_number_of_units(read):
    events, said = run("sap.csv", "--map price=UKURS")
    assert ([each.bid for each in events], named(said)) == ([1.0801, 1.0811, 1.0821, 1.0831], [])
    read("date,Nominal,price\n2025-07-14,100,61.5\n2025-07-15,100,61.6\n")
    assert named(read.said) == ["--map per=Nominal"]


def test_a_series_that_starts_late_is_asked_about(read):
    assert "can't tell which columns" in run("second_series_late.csv")[1]
    assert len(run("second_series_late.csv", "--map price=3")[0]) == 200
    assert len(read("day,mid,note\n" + "2025-07-14,1.5,\n" * 300 + "2025-07-14,1.5,late\n" * 5)) == 305
    assert "3='B'" in refusal(read, "day,A,B\n" + "2025-07-14,1.5,N/A\n" * 300 + "2025-07-14,1.5,2.5\n" * 5)


def test_a_label_that_parts_the_prices_is_named_whatever_its_header():
    [flag] = named(run("aws_two_types.json")[1])
    prices = {}
    for event in run("aws_two_types.json", flag)[0]:
        prices.setdefault(event.stream, []).append(event.bid)
    assert prices == {"m9.large": [0.042, 0.04, 0.041], "m9.xlarge": [0.081, 0.082, 0.083]}
