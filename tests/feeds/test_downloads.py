"""The shapes of public downloads: each is read rightly, or the flags that the reader names lead there."""

import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import pytest

from stream_alloc.core.errors import UsageError

DOWNLOADS = Path(__file__).with_name("downloads")
WEEK = [(f"2024-03-0{4 + n}", 50.25 + n) for n in range(5)]


def download(name):
    return (DOWNLOADS / name).read_bytes()


def when(event):
    return f"{datetime.fromtimestamp(event.ts / 1000, UTC):%F %T}".removesuffix(" 00:00:00")


def offers(events):
    return [(when(event), event.bid) for event in events]


def advised(text):
    """The options that the --map flags in a message stand for."""
    flags = re.findall(r"--map ('[^']+'|[^\s,;]+)", text)
    return {"columns": dict(shlex.split(flag)[0].split("=", 1) for flag in flags if "COLUMN" not in flag)}


def refusal(read, content, **options):
    with pytest.raises(UsageError) as refused:
        read(content, **options)
    return str(refused.value)


@pytest.mark.parametrize(
    ("name", "columns", "count", "first", "last"),
    [
        ("dates_as_keys.json", {}, 5, WEEK[0], WEEK[-1]),
        ("prices.parquet", {}, 5, WEEK[0], WEEK[-1]),
        ("yfinance_three_headers.csv", {}, 5, WEEK[0], WEEK[-1]),
        ("ddmmyyyy.csv", {"price": "5"}, 6, ("2024-03-07", 4.9012), ("2024-03-14", 4.9512)),
        ("ddmmyyyy.csv", {"price": "5", "ts": "1"}, 6, ("2024-03-07", 4.9012), ("2024-03-14", 4.9512)),
        ("window_start_ns.csv", {}, 5, ("2024-03-04 14:30:00", 50.05), ("2024-03-04 14:34:00", 50.45)),
        ("annual_time_period.csv", {}, 6, ("2018-01-01", 90.25), ("2023-01-01", 95.25)),
        ("obs_value.csv", {}, 5, ("2024-03-04", 10.5012), ("2024-03-08", 10.5412)),
        ("stacked_headers.csv", {"price": "FXRJY"}, 5, ("2024-03-04", 97.02), ("2024-03-08", 97.42)),
        ("stacked_headers.csv", {"price": "JPY"}, 5, ("2024-03-04", 97.02), ("2024-03-08", 97.42)),
        ("nested_results.json", {}, 5, ("2024-03-04 14:30:00", 50.1), ("2024-03-04 14:30:04", 54.1)),
        ("pairs_in_json.json", {}, 5, ("2024-03-04", 60100.25), ("2024-03-08", 64100.25)),
    ],
)
def test_prices_are_read_with_their_times_and_no_bad_row(read, name, columns, count, first, last):
    found = offers(read(download(name), columns=columns))
    assert (len(found), found[0], found[-1], read.skipped) == (count, first, last, 0)


def test_the_first_two_lines_say_what_was_read(read):
    read("Day,Pair,Mid\n2024-03-05,B,2\n2024-03-05,A,2\n2024-03-04,A,1\n", timezone="Asia/Tokyo")
    assert read.said.splitlines() == [
        "read 3 events from a table: stream is column 2 'Pair', ts is column 1 'Day', price is column 3 'Mid'",
        "2 streams ('A', 'B'); from 2024-03-04T00:00:00+09:00 to 2024-03-05T00:00:00+09:00; "
        "the rows are newest first, and were sorted by time",
    ]
    read('{"Close": 1}\n{"Close": 2}\n')
    assert re.fullmatch(r"read 2 events from JSON: price is 'Close'\nstream 's'; no times.*--map ts=COLUMN", read.said)


def test_labelled_totals_are_left_out_unless_kept(read):
    content, columns = download("ads_total_rows.csv"), {"value": "Clicks", "weight": "Cost"}
    assert [each.value for each in read(content, columns=columns)] == [10, 11, 12, 13, 14]
    assert read.remarks == ["left out 2 rows (lines 9, 10) of totals; --totals keep reads them"]
    assert len(read(content, columns=columns, totals="keep")) == 7
    assert len(read("keyword,value,cost\ntotal gym,1,2\nTotally,3,4\n")) == 2
    assert len(read("symbol,price\nTotal,60\nShell,30\n")) == 2
    assert len(read("n,price\n1,60\n2,30\nTotal,90\n")) == 2


def test_every_label_of_a_total_is_known(read):
    labels = [" Total", "grand total", "Subtotal", "OVERALL TOTAL", "Report total", "Gesamt", "Итого", "всего", "合計"]
    assert len(read("name,value,cost\na,1,2\n" + "".join(f"{label},1,2\n" for label in labels))) == 1


def test_a_total_with_no_label_is_pointed_out(read):
    text = "campaign,value,cost\n,100,10.5\na,10,1.5\nb,40,4\nc,50,5\n"
    assert (len(read(text)), "line 2" in read.remarks[0], "--totals skip" in read.remarks[0]) == (4, True, True)
    assert [each.value for each in read(text, totals="skip")] == [10, 40, 50]


def test_packed_times_in_any_column_sort_the_rows(read):
    events = read(download("packed_ms_time.txt"), columns={"value": "4", "weight": "5"})
    assert [each.value for each in events] == [280, 260, 300, 270, 250, 290]


def test_labels_under_the_header_are_no_bad_rows(read):
    assert len(read(download("flag_column.csv"))) == 5
    assert (read.skipped, "2 rows (lines 7, 8), such as: price is missing" in read.said) == (2, True)
    assert "2='FXRUSD', 3='FXRJY', 4='FXREUR'" in refusal(read, download("stacked_headers.csv"))


def test_an_auction_log_read_as_prices_says_so(read):
    read(download("auction_log_with_bid.csv"))
    assert "--map value=COLUMN --map weight=COLUMN" in read.said
    events = read(download("auction_log_with_bid.csv"), columns={"value": "pValue", "weight": "leastWinningCost"})
    assert (events[0].value, events[0].weight) == (0.0011, 0.03)


def test_a_tick_with_one_side_is_still_a_quote_of_two(read):
    tick = read(download("mt5_one_sided_ticks.csv"))[2]
    assert (tick.bid, tick.ask, tick.has_both_sides, read.skipped) == (0, 1.08425, True, 0)


def test_an_off_market_print_is_passed_over(read):
    assert [each.bid for each in read(download("binance_off_market_print.jsonl"), format="binance")] == [61000, 61000.1]


@pytest.mark.parametrize(
    ("content", "streams"),
    [
        (download("long_several_series.csv"), {"EUR1", "BRL100", "ZAR1"}),
        (
            "Date;A;B;Value\n" + "".join(f"2024-0{n};{a};{b};1.5\n" for n in "123" for a in "xy" for b in "pq"),
            {"x/p", "x/q", "y/p", "y/q"},
        ),
        ("date,what,price\n2024-01-01,a,1\n2024-01-02,a,1\n2024-01-01,b,9\n2024-01-02,b,9\n", {"a", "b"}),
        ("time,Sym Name,price\n1709562600,a,1\n1709562601,b,9\n", {"a", "b"}),
        ("\n".join(json.dumps({"date": f"2024-01-0{n}", "k": k, "price": 1}) for n in "12" for k in "ab"), {"a", "b"}),
    ],
    ids=range(5),
)
def test_several_series_get_the_flag_that_parts_them(read, content, streams):
    assert {each.stream for each in read(content)} == {"s"}
    assert {each.stream for each in read(content, **advised(read.said))} == streams
    assert read.remarks == []


def test_ticks_that_share_a_time_are_one_series(read):
    read("time,side,price\n" + "".join(f"{1709562600 + n // 5},{'bs'[n % 2]},1.5\n" for n in range(50)))
    assert read.remarks == []


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("price,seen\n1.5,1709562600\n1.6,1709562660\n", "2024-03-04 14:30:00"),
        ('{"t": 1709562600, "price": 1.5}\n{"t": 1709562660, "price": 1.6}\n', "2024-03-04 14:30:00"),
        ("date,price,hour\n2024-03-04,1.5,14\n2024-03-04,1.6,15\n", "2024-03-04 14:00:00"),
        ("date,price,at\n2024-03-04,1.5,14:30\n2024-03-04,1.6,15:00\n", "2024-03-04 14:30:00"),
    ],
)
def test_an_unused_time_gets_the_flag_that_reads_it(read, text, time):
    read(text)
    assert offers(read(text, **advised(read.said)))[0] == (time, 1.5)


def test_bars_with_no_header_are_asked_about_and_a_date_may_have_three_columns(read):
    text = "2024.03.04,14:30,1.1,1.4,1.0,1.2,77\n"
    assert "6='1.2', 7='77'; name them with --map price=COLUMN" in refusal(read, text)
    assert offers(read(text, columns={"price": "6"})) == [("2024-03-04 14:30:00", 1.2)]
    assert offers(read("year,month,day,close\n2024,3,4,1.5\n", columns={"ts": "1+2+3"})) == [("2024-03-04", 1.5)]


@pytest.mark.parametrize(
    ("cells", "flag", "options", "day"),
    [
        (("01032024", "4032024"), "--dates day-first", {"dates": "day-first"}, "2024-03-01"),
        (("240307", "240308"), "--dates year-first", {"dates": "year-first"}, "2024-03-07"),
        (("202403", "202404"), "--dates year-month", {"dates": "year-month"}, "2024-03-01"),
        (("45352", "45353"), "--epoch excel", {"epoch": "excel"}, "2024-03-01"),
    ],
)
def test_advice_about_a_number_that_may_be_a_date_fits_the_number(read, cells, flag, options, day):
    text = "date,price\n" + "".join(f"{cell},1\n" for cell in cells)
    assert (flag in refusal(read, text), "--epoch s" in refusal(read, text)) == (True, False)
    assert when(read(text, **options)[0]) == day
    assert len(read(text, columns={"ts": "none"})) == 2
    assert "no times" in read.said


def test_quarters_and_numbered_months(read):
    events = read("TIME_PERIOD,OBS_VALUE\n2023-Q4,1\n2024Q1,2\n2024M02,3\n")
    assert list(map(when, events)) == ["2023-10-01", "2024-01-01", "2024-02-01"]


DAYS, CLOSES = [day for day, _ in WEEK], [close for _, close in WEEK]


@pytest.mark.parametrize(
    "document",
    [
        {"base": "EUR", "rates": {day: {"USD": close} for day, close in WEEK}},
        {"open": dict.fromkeys(DAYS, 1), "close": dict(WEEK)},
        {"chart": {"result": [{"timestamp": DAYS, "quote": [{"close": CLOSES, "open": [1] * 5}]}]}},
        {"observations": [{"d": day, "FX": {"v": str(close)}} for day, close in WEEK]},
        [{"data": day, "valor": str(close).replace(".", ",")} for day, close in WEEK],
        WEEK[::-1],
    ],
    ids=range(6),
)
@pytest.mark.parametrize("indent", [None, 1])
def test_the_table_in_a_json_document_is_found(read, document, indent):
    assert offers(read(json.dumps(document, indent=indent))) == WEEK


def test_errors_about_json_list_its_keys_and_the_select_that_works(read):
    text = json.dumps({"bars": {"A-1": [{"t": day, "close": close} for day, close in WEEK], "B": [{"t": 1}] * 5}})
    select = shlex.split(re.search(r"--select (\S+) \(5 rows with 't', 'close'", refusal(read, text))[1])[0]
    assert offers(read(text, select=select)) == WEEK
    lines = '{"e": "tick", "data": {"price": 2}}\n' * 2
    assert read(lines) == []
    assert "its keys are 'e', 'data'; --select EXPRESSION" in read.said
    assert len(read(lines, select="data")) == 2
    assert "its keys are 'e', 'data'" in refusal(read, lines, columns={"price": "p"})


def test_no_number_of_an_unfinished_json_document_is_a_price(read):
    assert "unfinished" in refusal(read, json.dumps({"prices": WEEK}, indent=1)[:-20])
    assert "--skip-lines" in refusal(read, "// rates\n" + json.dumps({"prices": WEEK}, indent=1))


def test_a_column_named_under_the_header_is_no_price(read):
    text = "Price,Close\nTicker,AAA\nDate,\n45355,50.25\n45356,51.25\n"
    assert "--epoch excel" in refusal(read, text)
    assert offers(read(text, epoch="excel")) == WEEK[:2]


def test_streams_that_look_alike_are_pointed_out(read):
    read("symbol,price\nZürich,1\nZu\u0308rich,2\n")
    assert read.remarks == ["'Z\\xfcrich' and 'Zu\\u0308rich' are two streams; if they are one, mend the file"]


def test_day_numbers_under_any_header_of_dates_are_asked_about(read):
    text = "segments.date,price\n45355,50.25\n45356,51.25\n"
    assert "--epoch excel" in refusal(read, text)
    assert offers(read(text, epoch="excel")) == WEEK[:2]
