"""Files as people save them give the clean file's events, or a message that names the cause."""

import gzip
import io
import json
import zipfile
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_alloc.core.errors import UsageError
from stream_alloc.readers import order
from stream_alloc.readers.files import EventFile, read_budgets
from stream_alloc.readers.reading import Reading
from stream_alloc.readers.text import TextFile
from tests.support.shared import shared_file


def ms(text):
    return round(datetime.fromisoformat(text + "Z").timestamp() * 1000)


DAYS = [datetime.fromisoformat(f"2024-03-{day}T00:00Z") for day in ("01", "12", "13")]
PRICES = [(int(day.timestamp() * 1000), price) for day, price in zip(DAYS, (999.5, 1234.25, 1100.0), strict=True)]
CLEAN = {
    "prices": "date,price,note\n2024-03-01,999.5,café\n2024-03-12,1234.25,\n2024-03-13,1100,x\n",
    "items": "id,value,weight,note\na,1.5,0.07,café\nb,2000,1.25,\nc,3,0.5,x\n",
    "lines": '{"ts": 1709251200000, "price": 999.5, "note": "café"}\n{"price": 2, "ts": 1710201600000}\n',
    "budgets": '# café\n[budgets.b]\nkind = "sell"\namount = "10"\nlow = 1\nhigh = 2\n',
}


def zipped(data, *others):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in ("folder/data.csv", "__MACOSX/._data.csv", *others):
            archive.writestr(name, data)
    return buffer.getvalue()


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n  \n")).encode(),
    "no last newline": lambda text: text.strip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "zip": lambda text: zipped(text.encode()),
}


def prices(events):
    return [(event.ts, event.bid) for event in events]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_every_kind_of_file(read, tmp_path, way):
    save = SAVED[way]
    assert prices(read(save(CLEAN["prices"]))) == PRICES
    assert [(each.id, each.value, each.weight) for each in read(save(CLEAN["items"]))] == [
        ("a", 1.5, 0.07),
        ("b", 2000, 1.25),
        ("c", 3, 0.5),
    ]
    assert prices(read(save(CLEAN["lines"]))) == [PRICES[0], (PRICES[1][0], 2)]
    (tmp_path / "b.toml").write_bytes(save(CLEAN["budgets"]))
    assert [(each.name, each.amount) for each in read_budgets(str(tmp_path / "b.toml"))] == [("b", 10)]


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Kurs\n01.03.2024;999,5\n12.03.2024;1.234,25\n13.03.2024;1.100\n",
        "sep=;\ndate;price\n2024-03-01;999,50 €\n2024-03-12;1\u202f234,25 €\n2024-03-13;1 100,00 €\n",
        'Date,Close\n3/1/2024,$999.50\n3/12/2024,"$1,234.25"\n3/13/2024,"$1,100"\n',
        "DATE\tPRICE (USD)\n01/03/24\t999.5\n12/03/24\t1'234.25\n13/03/24\t1.1E+03\n",
        "2024-03-01   999.5\n2024-03-12  1234.25\n2024-03-13  1100\n",
        'My "rates, 2024\nExported 2024-04-01\n,,\n time , close ,\n'
        "2024-03-01,999.5,\n,,\n2024-03-12,1234.25\n2024-03-13,1100,,\n",
        "# a comment\ndate|rate\n2024-03-13|1100\n2024-03-12|1234.25\n2024-03-01|999.5\n",
        "date,price\n2024-03-12,1234.25\n2024-03-01,999.5\n2024-03-13,1100\n",
        "observation_date,DEXJPUS\n2024-03-01,999.5\n2024-03-04,.\n2024-03-12,1234.25\n2024-03-13,1100\n",
        '[\n {"Date": "03/01/2024", "close": 999.5},\n'
        ' {"Date": "03/12/2024", "close": 1234.25},\n {"Date": "03/13/2024", "close": "1100"}\n]',
    ],
)
def test_layouts(read, text):
    assert prices(read(text)) == PRICES


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda day, form=form: day.strftime(form) for form in (
            "%Y%m%d", "%Y/%m/%d", "%Y.%m.%d %H:%M", "%d %B %Y", "%d-%b-%y", '"%a, %b %d, %Y"', "%m/%d/%Y 12:00:00 AM",
            "%Y%m%d %H%M%S000", "%Y%m%d%H%M%S",
            "%Y-%m-%dT09:00:00+09:00", "%d.%m.%Y 03:00:00.000 GMT+0300", "%Y年%m月%d日",
        )),
        *(lambda day, scale=scale: int(day.timestamp()) * scale for scale in (1, 1.0, 10**3, 10**6, 10**9)),
    ],
)  # fmt: skip
def test_spellings_of_time(read, spell):
    assert (
        prices(
            read(
                "time,price\n"
                + "".join(f"{spell(day)},{price}\n" for day, (_, price) in zip(DAYS, PRICES, strict=True))
            )
        )
        == PRICES
    )


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("date,price\n01/02/2024,1\n", "--dates day-first", {"dates": "day-first"}, (ms("2024-02-01T00:00"), 1)),
        (
            "date,price\n01/02/2024,1\n13/02/2024,1\n02/14/2024,1\n",
            "line 4",
            {"dates": "month-first"},
            (ms("2024-01-02T00:00"), 1),
        ),
        ('date,price\n2024-02-01,"1,234"\n', "--decimal", {"decimal": "comma"}, (ms("2024-02-01T00:00"), 1.234)),
        ("date;price\n2024-02-01;1.234\n", "--decimal", {"decimal": "comma"}, (ms("2024-02-01T00:00"), 1234)),
        ("date;price\n2024-02-01;1.5\n2024-02-02;1,5\n", "line 3", {"decimal": "point"}, (ms("2024-02-01T00:00"), 1.5)),
        ("date,price\n45323,1\n", "--epoch", {"epoch": "excel"}, (ms("2024-02-01T00:00"), 1)),
        ("date,a,b\n2024-02-01,1,2\n", "--map price=", {"columns": {"price": "b"}}, (ms("2024-02-01T00:00"), 2)),
        (
            "date,price,price\n2024-02-01,1,2\n",
            "--map price=",
            {"columns": {"price": "3"}},
            (ms("2024-02-01T00:00"), 2),
        ),
    ],
)
def test_what_is_unclear_stops_and_names_the_flag_that_settles_it(read, text, flag, options, expected):
    with pytest.raises(UsageError, match=flag):
        read(text)
    assert prices(read(text, **options))[0] == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,price\n", "no rows"),
        ("date,price\n2024-03-01,1,5\n2024-03-02,1,6\n", "need quotes"),
        ('date,price,note\n2024-03-01,1,"open\n2024-03-02,2,x\n2024-03-03,3,x\n', "line 2: an unclosed quote"),
        ("symbol,price\nZürich,1\n".encode("cp1252"), "--encoding"),
        (gzip.compress(CLEAN["prices"].encode())[:-12], "damaged"),
        (zipped(b"price\n1\n", "second.csv"), "holds 2 files"),
        (zipped(b"", "[Content_Types].xml"), "no workbook that can be read"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_read_says_why(read, content, cause):
    with pytest.raises(UsageError, match=cause):
        read(content)


def test_a_budgets_file_is_read_where_nothing_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "b.toml").write_text(CLEAN["budgets"], encoding="utf-8")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert [each.name for each in read_budgets(str(tmp_path / "b.toml"))] == ["b"]


def test_a_budgets_stream_settles_the_code_page(read):
    assert read("symbol,price\nРубль,1\n".encode("cp1251"), known_streams=("Рубль",))[0].stream == "Рубль"


@pytest.mark.slow
def test_a_column_is_decided_by_a_value_far_down(read):
    events = read("date;price\n" + "01/02/2024;1,500\n" * 60_000 + "01/13/2024;1,5\n")
    assert prices(events[:1]) == [(ms("2024-01-02T00:00"), 1.5)]
    with pytest.raises(UsageError, match="line 60002"):
        read("date;price\n" + "2024-01-02;1.5\n" * 60_000 + "2024-01-02;1,5\n")


@pytest.mark.parametrize("rows", ["a;1\n" * 60_000 + "a;1.234\n", "a,1\n" * 60_000 + 'a,"1,234"\n'], ids=";,")
@pytest.mark.slow
def test_whole_numbers_do_not_settle_what_a_later_mark_means(read, rows):
    with pytest.raises(UsageError, match=r"line 60002.*--decimal"):
        read(f"symbol{rows[1]}price\n{rows}")


def test_skipped_rows_are_reported_with_cause_and_line(read):
    text = "date,price\n2024-03-01,N/A\n2024-03-02,1\nsoon,2\n2024-03-04,1,234.5\n"
    text += "\n2024-03-05,\n2024-03-06,3\nTotal,\x1b[2J\n"
    assert [price for _, price in prices(read(text))] == [1, 3]
    assert read.remarks == [
        "skipped 2 rows (lines 2, 7), such as: price is missing, and there is no bid or ask",
        "skipped 1 row (line 4): ts is 'soon', not a date or time that can be read",
        "skipped 1 row (line 5): the row has 3 cells where others have 2",
        "skipped 1 row (line 9): price is '\\x1b[2J', not a number",
    ]


def test_newest_first_reverses_equal_times_too_across_spooled_runs(read, monkeypatch):
    monkeypatch.setattr(order, "_RUN_EVENTS", 300)
    rows = "".join(f"{1_700_000_000 + number // 2},{number + 1}\n" for number in reversed(range(1000)))
    assert [event.bid for event in read("ts,price\n" + rows)] == list(range(1, 1001))


def test_a_zone_applies_to_times_that_give_none(read):
    events = read("date,time,bid,ask\n2024-07-01,02:00,1,2\n", timezone="Europe/Berlin")
    assert (events[0].ts, events[0].bid, events[0].ask) == (ms("2024-07-01T00:00"), 1, 2)


def test_select_yields_events_and_passes_over_the_rest(read):
    messages = [{"quotes": [{"s": "A", "p": "2"}, {"s": "B", "p": 3}]}, {"heartbeat": 1}]
    events = read("\n".join(map(json.dumps, messages)), select="quotes[].{stream: s, price: p}")
    assert [(each.stream, each.bid) for each in events] == [("A", 2), ("B", 3)]
    assert "passed over 1" in read.remarks[0]


CELLS = st.sampled_from(
    [
        "date",
        "price",
        "value",
        "weight",
        "1",
        "1,5",
        "1.5",
        "",
        '"',
        "2024-03-01",
        "1/2/24",
        "25:00",
        "1e999",
        "²",
        "{",
        "Mar 2024",
        "10:00 PM",
        "20240301",
    ]
)


@given(
    st.lists(st.lists(CELLS | st.text(max_size=4), max_size=4), max_size=6),
    st.sampled_from(",; \t"),
    st.binary(max_size=3),
)
def test_a_fuzzed_table_is_read_or_refused(tmp_path_factory, rows, delimiter, noise):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes("\n".join(map(delimiter.join, rows)).encode() + noise)
    with suppress(UsageError):
        assert all(
            event.weight is not None if event.type == "item" else event.sides() != (None, None)
            for event in EventFile(TextFile(path, "f"), Reading("s")).events()
        )


@pytest.mark.parametrize(
    ("name", "options", "count", "first"),
    [
        ("fx/ecb_eurofxref-hist.csv", {"price": "JPY"}, 7142, ("1999-01-04T00:00", 133.73)),
        ("fx/ecb_eurofxref_one_day.csv", {"price": "JPY"}, 1, ("2026-11-23T00:00", 174.01)),
        ("fx/frb_h10_cny_daily.csv", {}, 6100 - 234, ("2000-01-03T00:00", 8.2798)),
        ("fx/frb_h10_monthly_wide.csv", {"price": "RXI_N.M.JA"}, 245, ("2000-01-01T00:00", 105.296)),
        ("fx/datahub_fed_monthly_long.csv", {"stream": "Country"}, 17237, ("1971-01-01T00:00", 0.8944)),
        ("prices/investing_bitcoin.csv", {}, 4999, ("2010-07-18T00:00", 0.1)),
        ("prices/mt4_EURUSD_M1_2022.csv", {"ts": "1+2", "price": "6"}, 34342, ("2022-08-15T10:06", 1.02348)),
        ("prices/histdata_EURUSD_ticks_2020.csv", {"bid": "2", "ask": "3"}, 9500, ("2020-01-01T17:00:00.065", 1.1212)),
        ("prices/dukascopy_USA500_ticks_2023-09-04.csv", {}, 10235, ("2023-09-03T22:00:05.962", 4515.664000000001)),
        ("prices/binance_spot_klines_ADABTC-1m-2021-11-27.csv", {"price": "5"}, 10, ("2021-11-27T00:00", 0.00002854)),
        ("feeds/binance_futures_mixed_streams.jsonl", "binance", 91 + 613 + 67, ("2021-07-22T22:25:41.012", 7.611)),
        ("feeds/binance_spot_btcusdt_trade_bookticker.jsonl", "binance", 8000, (None, 61837.63)),
        ("feeds/binance_spot_mixed_streams.jsonl", "binance", 2 + 84 + 2, (None, None)),
        ("feeds/coinbase_exchange_ticker_match.jsonl", "coinbase", 97 + 107, ("2021-04-17T16:43:30.244", 14.7775)),
        ("feeds/finnhub_trade.jsonl", "finnhub", 10, ("2022-10-31T06:39:26.116", 20461.12)),
        ("feeds/kraken_v1_ticker.jsonl", "kraken", 18, (None, 13.2329)),
        ("feeds/kraken_v1_trade.jsonl", "kraken", 10, ("2021-04-17T16:49:02.557", 354.11)),
        ("feeds/kraken_v2_ticker_session.jsonl", "kraken", 1, ("2026-09-24T03:54:18.054", 0.9998)),
        ("feeds/kraken_v2_trade_fixture.json", "kraken", 2, ("2023-10-06T17:35:55.440", 105944.2)),
        ("feeds/oanda_v20_pricing_stream.jsonl", "oanda", 3, ("2016-10-27T08:38:43.094", 114.295)),
        pytest.param(
            "auctions/ipinyou_2997_test.theta.txt",
            {"value": "3", "weight": "2"},
            156063,
            (None, None),
            marks=pytest.mark.long,
        ),
    ],
)
def test_real_files(read, name, options, count, first):
    events = read(shared_file(name).read_bytes(), **{"format" if isinstance(options, str) else "columns": options})
    assert len(events) == count
    assert first[0] is None or events[0].ts == ms(first[0])
    assert first[1] is None or events[0].bid == first[1]
