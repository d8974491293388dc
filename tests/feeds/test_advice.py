"""Awkward downloads give their right values, and the flags that a message names lead there."""

import json
import re
import shlex

import click
import pytest
from click.testing import CliRunner

from stream_alloc.cli.backtest import backtest
from stream_alloc.cli.reading_options import reading_options
from stream_alloc.core.errors import UsageError
from stream_alloc.readers.files import EventFile, open_text
from tests.feeds.test_downloads import DOWNLOADS, offers, refusal, when

FLAG = re.compile(r"--[a-z-]+ (?:'[^']+'|[^\s,;]+)")
PLACEHOLDER = re.compile(r"\b(COLUMN|KEY|NAME|PATTERN|EXPRESSION|N|or)\b")


@click.command()
@click.argument("path")
@reading_options
def reader(reading, path):
    try:
        with open_text(path, reading, None) as text:
            file = EventFile(text, reading)
            events = list(file.events())
            file.check_some_read()
    except UsageError as error:
        return [], str(error)
    return events, "\n".join(file.tally.remarks())


def run(path, flags=""):
    """The events, and all that was said, with flags as they are typed."""
    return reader([str(DOWNLOADS / path), "--stream", "s", *shlex.split(flags)], standalone_mode=False)


def named(said):
    return [flag for flag in FLAG.findall(said) if not PLACEHOLDER.search(flag)]


def days(*prices, first=15):
    return [(f"2024-01-{day}", price) for day, price in enumerate(prices, first)]


def hours(day, *prices):
    return [(f"{day} 0{hour}:00:00" if hour else day, price) for hour, price in enumerate(prices)]


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("header_reordered.csv", "", days(10.5, 10.7, 10.6, 10.8)),
        (
            "interval_times.csv",
            "--map ts=1 --timezone CET",
            [("2024-01-14 23:00:00", 61.1), *hours("2024-01-15", 55.2, 52.3)],
        ),
        (
            "newline_first_row.csv",
            "",
            [(f"2025-03-1{n}", price) for n, price in enumerate((90.5, 101.5, 102.5, 103.5))],
        ),
        ("bitmex_d.csv", "", [(f"2024-03-14 00:00:0{n}".removesuffix(" 00:00:00"), 500.5 + n) for n in range(4)]),
        ("nordpool.csv", "--map ts=1+2 --map price=SYS", hours("2019-01-13", 31.05, 27.47, 26.39)),
        ("statbank_days.csv", "--map ts=TID", days(681.1, 684.2)),
        ("statbank_days.csv", "--map ts=TID --time-format %YM%mD%d", days(681.1, 684.2)),
        ("columns_and_data.json", "--select history --map price=CLOSE", days(20.7, 20.3, 20.0, 20.4)),
        ("dates_across.tsv", "--map price=Euro", days(0.821, 0.822, 0.823)),
        ("series_in_list.json", "", days(17.1, 17.2, 17.3) + days(19.1, 19.2, 19.3)),
        ("date_value_list.json", "", days(6.1, 6.2)),
        ("pandas_cols.json", "", [(f"2024-01-02 09:3{n}:00", price) for n, price in enumerate((1.1, 1.2, 1.3, 1.4))]),
    ],
)
def test_prices_and_their_times(name, flags, expected):
    events, said = run(name, flags)
    assert (offers(events), "skipped" in said) == (expected, False)


@pytest.mark.parametrize(
    ("name", "flags", "field", "expected"),
    [
        ("header_changes.txt", "--map 'price=1 USD'", "bid", [22.4, 22.0, 22.3, 23.2, 23.1]),
        ("dst.csv", "--timezone Europe/Warsaw", "ts", [1667091600000 + n * 1_800_000 for n in range(-4, 3)]),
        *(
            ("ninja_ticks.txt", f"--map ts=1 --map price=2 {more}", "ts", [1704187800123, 1704187801456, 1704187802004])
            for more in ("", "--time-format '%Y%m%d %H%M%S %f*'")
        ),
        (
            "hour_after_bar.csv",
            "--map value=Revenue --map weight=Spend",
            "ts",
            [1705309200000, 1705312800000, 1705316400000],
        ),
        ("rates_in_days.json", "--map price=mid --map stream=code", "stream", ["USD", "EUR"] * 2),
        ("rates_in_days.json", "--map price=mid --map stream=code", "ts", [1705276800000] * 2 + [1705363200000] * 2),
        ("rates_in_days.json", "--map price=rates.1.mid", "bid", [4.41, 4.42]),
        ("nan_in_document.json", "", "bid", [101, 102]),
    ],
)
def test_other_fields(name, flags, field, expected):
    assert [getattr(each, field) for each in run(name, flags)[0]] == expected


@pytest.mark.parametrize(
    ("name", "flags", "remark", "field", "expected"),
    [
        ("campaign_id.csv", "", "4 rows", "id", [None] * 6),
        ("auctionnet.csv", "--map value=pValue", "2 of the first 3", "weight", [0.162, 0.122, 0.092]),
        ("blank_value.csv", "--map value=4 --map weight=3", "2 rows", "value", [0, 0, 60, 160, 120]),
        ("multiplier.xml", "--map stream=currency", "3 of", "bid", [4.91, 0.0311, 4.92, 0.0315, 4.93, 0.0312]),
        ("interval_times.csv", "", "says CET", "ts", [1705273200000, 1705276800000, 1705280400000]),
        ("series_in_list.json", "", "times repeat", "stream", [*"AAABBB"]),
        ("position_times.xml", "--map price=price.amount", "'position' counts steps", "bid", [61.1, 55.2, 52.3]),
        ("nordpool.csv", "--map price=SYS", "time of day", "ts", [1547337600000, 1547341200000, 1547344800000]),
    ],
)
def test_a_remark_names_the_one_flag_that_mends(name, flags, remark, field, expected):
    said = run(name, flags)[1]
    [flag] = named(said)
    events, after = run(name, f"{flags} {flag}")
    assert (remark in said, [getattr(each, field) for each in events], named(after)) == (True, expected, [])


def test_a_campaigns_id_no_longer_costs_most_of_the_value(tmp_path):
    (tmp_path / "b.toml").write_text('[budgets.b]\nkind = "knapsack"\namount = "100"\nlow = 1\nhigh = 5\n')
    command = [str(DOWNLOADS / "campaign_id.csv"), "--budgets", str(tmp_path / "b.toml"), "--json"]
    [flag] = named(CliRunner().invoke(backtest, command).stderr)
    assert json.loads(CliRunner().invoke(backtest, command + flag.split()).stdout)["budgets"][0]["alg"] == 61


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("pandas_period.parquet", "", "'date' can't be read, since it holds pandas periods"),
        ("binary_prices.parquet", "", "'bid_price' can't be read, since it holds fixed_size_binary[8]"),
        ("header_changes.txt", "--map 'price=100 RUB'", "the header in 1 row (line 5) lacks column 3 '100 RUB'"),
    ],
)
def test_the_true_cause_is_given_where_no_flag_helps(name, flags, cause):
    said = run(name, flags)[1]
    assert (cause in said, named(said)) == (True, [])


@pytest.mark.parametrize("name", sorted(path.name for path in DOWNLOADS.iterdir()))
def test_every_flag_that_is_named_gets_further(name):
    """It reads the file, or leaves only the choice of a column or a zone; and it is not asked for again."""
    for flag in named(run(name)[1]):
        events, said = run(name, flag)
        assert events or "can't tell which columns" in said or "set --timezone" in said, flag
        assert flag not in named(said)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ({"date": "2024-01-15", "Value": 6.1}, "--map price=Value"),
        ({"value": None, "cost": 2}, "--blank-value zero"),
        ({"type": "trade", "price": 2}, "--map type=none"),
        ({"e": "trade", "s": "X", "p": "2", "T": 1700000000500, "t": 1}, "--format binance"),
        ({"value": None, "cost": None}, None),
        ({"type": "heartbeat"}, None),
        ({"data": {"p": 2}}, None),
    ],
)
def test_a_message_that_is_skipped_names_only_a_flag_that_reads_it(tmp_path, message, expected):
    (path := tmp_path / "lines").write_text(f"{json.dumps(message)}\n" * 2)
    said = run(path)[1]
    assert named(said) == ([expected] if expected else [])
    assert len(run(path, expected or "")[0]) == (2 if expected else 0)


@pytest.mark.parametrize("pattern", ["%H:%M", "%Y %Y", "%Y %Q", "%Y %Z"])
def test_a_pattern_that_cannot_give_a_time_is_refused(pattern):
    with pytest.raises(UsageError, match="--time-format"):
        run("dst.csv", f"--time-format '{pattern}'")


@pytest.mark.parametrize(
    ("cell", "pattern"),
    [
        ("15 of 01 2024 at 10h30", "%d of %m %Y at %Hh%M"),
        ("15.01.2024 - 10:30", "%d.%m.%Y - %H:%M"),
        ("2024-015 11.30+0100", "%Y-%j %H.%M%z"),
        ("15/01/2024 10:30 (CET) - 15/01/2024 11:30 (CET)", "%d/%m/%Y %H:%M*"),
    ],
)
def test_any_spelling_of_time_is_read_by_its_pattern(read, cell, pattern):
    for text in (f"time,price\n{cell},1\n", json.dumps({"time": cell, "price": 1})):
        assert (read(text), "--time-format" in read.said) == ([], True)
        assert when(read(text, time_format=pattern)[0]) == "2024-01-15 10:30:00"


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-15 {0}:00 - {1}:00",
        "2024-01-15 {0}:00-{1}:00",
        "2024-01-15T{0}:00Z/2024-01-15T{1}:00Z",
        "15 Jan 2024 {0}:00 to {1}:00",
        "2024-01-15,{0}:00–{1}:00",
        "2024-01-15,{0}:00-{1}:00",
        "2024-01-15T{0}",
    ],
)
def test_an_interval_counts_at_its_start(read, spelling):
    rows = "".join(f"{spelling.format(hour, hour + 1)},1.5\n" for hour in (10, 11))
    assert list(map(when, read("date," + "span," * ("," in spelling) + f"price\n{rows}"))) == [
        "2024-01-15 10:00:00",
        "2024-01-15 11:00:00",
    ]


def test_an_offset_is_no_intervals_end(read):
    events = read("time,price\n2024-01-15 04:00-05:00,1\n2024-01-15 05:00-05:00,1\n")
    assert list(map(when, events)) == ["2024-01-15 09:00:00", "2024-01-15 10:00:00"]


@pytest.mark.parametrize("minutes", [[60] * 5, [15] * 16, [1, 50, 47, 3, 4, 0, 25, 25, 20, 30]], ids=range(3))
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("streams", ["A", "AB"])
def test_the_hour_that_comes_twice(read, minutes, way, streams):
    """In Warsaw 03:00 became 02:00 at 01:00 UTC, which is 120 minutes after these files begin."""
    passed = [sum(minutes[:count]) for count in range(len(minutes) + 1)]
    clocks = [divmod(each + (60 if each < 120 else 0), 60) for each in passed]
    rows = [f"2022-10-30 {hour:02}:{minute:02},{name},1\n" for hour, minute in clocks for name in streams]
    events = read("time,symbol,price\n" + "".join(rows[::way]), timezone="Europe/Warsaw")
    assert [each.ts for each in events] == [1667084400000 + each * 60_000 for each in passed for _ in streams]


def test_a_late_event_does_not_start_the_second_hour(read):
    clocks = ["02:10:00", "02:10:05", "02:10:02", "02:10:02", "02:11:00"]
    lines = [json.dumps({"time": f"2022-10-30 {clock}", "price": 1}) for clock in clocks]
    assert [when(each)[11:] for each in read("\n".join(lines), timezone="Europe/Warsaw")] == [
        f"00{clock[2:]}" for clock in clocks
    ]


@pytest.mark.parametrize(
    "later",
    [
        "volume,price,date\n7,151,2024-01-16\n7,152,2024-01-17\n",
        "DATE,Open,Volume,Price\n2024-01-16,1,7,151\n2024-01-17,1,7,152\n",
        "date,open,volume,price\n2024-01-16,1,7,151\n2024-01-17,1,7,152\n2024-01-18,7,199\n",
        "date,price,volume\n2024-01-16,151,7\ndate,price\n2024-01-17,152\n",
    ],
    ids=["moved", "other case", "a short row", "twice"],
)
def test_a_header_that_comes_again_is_read_again(read, later):
    assert offers(read(f"date,price,volume\n2024-01-15,150,7\n{later}")) == days(150, 151, 152)


@pytest.mark.parametrize(
    "document",
    [
        {"columns": ["Close"], "index": ["2024-01-15", "2024-01-16"], "data": [[1.5], [1.6]]},
        {"data": [["2024-01-15", 7, 1.5], ["2024-01-16", 7, 1.6]], "cols": [{"name": n} for n in ("d", "n", "close")]},
        {"0": {"date": "2024-01-15", "close": 1.5}, "1": {"date": "2024-01-16", "close": 1.6}},
        [{"name": "A", "data": [["2024-01-15", 1.5]]}, {"name": "A", "data": [["2024-01-16", 1.6]]}],
        [{"date": day, "banks": [{"rates": [{"mid": mid}]}]} for day, mid in days(1.5, 1.6)],
        [{"day": day, "mid": mid, "tags": [{"name": "x"}, {"name": "y"}]} for day, mid in days(1.5, 1.6)],
    ],
    ids=range(6),
)
def test_rows_are_found_wherever_a_document_keeps_them(read, document):
    assert offers(read(json.dumps(document))) == days(1.5, 1.6)


def test_a_header_whose_names_start_with_numbers_is_known_again(read):
    text = "1 USD|1 EUR|Datum\n22,4|25,1|15.01.2024\n1 XDR|1 USD|1 EUR|Datum\n32,3|23,2|25,8|16.01.2024\n"
    assert offers(read(text, columns={"price": "1 USD"})) == days(22.4, 23.2)


def test_a_column_that_a_later_header_renames_is_read_only_by_its_number(read):
    text = "date,EUR\n2024-01-15,150\ndate,Euro\n2024-01-16,151\n"
    assert (offers(read(text)), named(read.said)) == (days(150), ["--map price=2"])
    assert offers(read(text, columns={"price": "2"})) == days(150, 151)


def test_labels_and_totals_may_stand_anywhere_beside_dates_that_run_across(read):
    text = "2024-01-15,2024-01-16,Total,Symbol\n1.5,1.6,3.1,A\n2.5,2.6,5.1,B\n"
    assert offers(read(text, columns={"price": "B"})) == days(2.5, 2.6)


def test_a_column_among_dates_that_run_across_can_still_be_named(read):
    text = "name;2024-01-15;2024-01-16\nA;1,5;1,6\nB;2,5;2,6\n"
    assert offers(read(text, columns={"price": "B"})) == days(2.5, 2.6)
    assert [each.bid for each in read(text, columns={"price": "2024-01-16"})] == [1.6, 2.6]
    assert "2='A', 3='B'" in refusal(read, text)


@pytest.mark.parametrize(
    "text",
    [
        "type,id,budget,amount,value\nadjust,a1,b,-5,1\nadjust,a2,b,-5,\n",
        '{"type": "adjust", "id": "a1", "budget": "b", "amount": "-5", "price": 2}\n',
    ],
)
def test_no_source_can_give_an_adjustment(tmp_path, text):
    (tmp_path / "source").write_text(text)
    events, said = run(tmp_path / "source", "--blank-value zero")
    assert (events, "use `stream-alloc adjust`" in said) == ([], True)
