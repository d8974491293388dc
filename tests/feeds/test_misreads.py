"""Files from banks, brokers and spreadsheets that invite a silent misread."""

from datetime import UTC, datetime

import pytest

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Reading, Tally
from stream_alloc.readers.tables.table import Table
from stream_alloc.readers.text import TextFile

ROWS = "2024-01-15,150\n2024-01-16,151\n"
DAILY = [("2024-01-15 00:00:00", 150), ("2024-01-16 00:00:00", 151)]
TIMED = [("2024-01-15 10:30:00", 150), ("2024-01-15 11:00:00", 151)]


def offers(events):
    return [(f"{datetime.fromtimestamp(event.ts / 1000, UTC):%F %T}", event.bid) for event in events]


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (f"Day,Mid\n{ROWS}\nSummary\nCurrency,Rate\nAverage,164.1\n", "line 7"),
        ("Date,Mid\n2024-01-15,150\nDate,Close\n2024-01-16,151\n", "line 3"),
        ("2024-01-15,150\nDate,Close\n2024-01-16,151\n", "line 2"),
        ("Symbol,Last,Bid\nX,199.5,199\n\nDate,Close,Volume\n2024-01-15,150,7\n2024-01-16,151,7\n", "from line 2"),
        (f"Rows,2\ndate,price\n{ROWS}", "from line 1"),
        (f"Price,Close\nTicker,AAPL\nDate,\n{ROWS}", "price is column 2"),
        (f'Date,"Close\n(USD)"\n{ROWS}', ""),
        ("date,price\n2024-01-15,150\n########,199\n#N/A,198\n#a comment\n2024-01-16,151\n", "2 rows (lines 3, 4)"),
        ("id,date,price\n1,2024-01-15,150\n# 2,2024-01-15,199\n3,2024-01-16,151\n", ""),
        ("date,price,tags\n2024-01-15,150,a;5\n2024-01-16,151,b;7\n", ""),
        ("Rates, daily\n2024-01-15;150,0\n2024-01-16;151,0\n", ""),
        ('date,price,note\n2024-01-15,150,"Dear Sir, hello,\nthanks"\n2024-01-16,151,x\n', ""),
        ("date,low,close,volume\n2024-01-15,1,150,9\n2024-01-15,150,190\n2024-01-16,1,151,9\n", "3 cells"),
        ("date,price,note\n2024-01-15,150\n2024-01-16,151,x\n", ""),
        ("date,price,pair\n2024-01-15,150,X\n2024-01-15,1.09,\n2024-01-16,151,X\n", "stream is empty"),
        ("date,price,pair\n2024-01-15,150,\n2024-01-16,151,\n", ""),
        ("time,bid,ask,last\n2024-01-15,150,152,0.0\n2024-01-16,151,153,0.0\n", ""),
        ("trade_id,price,created\n1000000001,150,2024-01-15\n1000000002,151,2024-01-16\n", ""),
        ("trade_id,price,transact_time\n1965151407,150,1705276800000\n1965151408,151,1705363200000\n", "column 3"),
        ("date,price\n20240115,150\n20240230,199\n20240116,151\n", "line 3"),
        ("date,price\n1705276800,150\n0,199\n1705363200,151\n", "line 3"),
        ("date,time,price\n2024-01-15,9h30,150\n2024-01-16,9h45,151\n", "--map ts=date+time with --time-format"),
        ('{"Date": "2024-01-15", "Close": 150, "Value": 9}\n{"Date": "2024-01-16", "Close": 151, "Value": 9}', ""),
    ],
)
def test_the_table_is_found_and_what_is_left_out_is_said(read, text, remark):
    assert offers(read(text)) == DAILY
    assert remark in read.said


@pytest.mark.parametrize(
    "times",
    [
        ("202401151030", "202401151100"),
        ("20240115103000000", "20240115110000000"),
        ("20240115;103000", "20240115;110000"),
        ("20240115-10:30:00", "20240115-11:00:00"),
        ("20240115 05:30:00 US/Eastern", "2024-01-15 12:00 Europe/Berlin"),
        ("2024-01-15 11:30 BST", "2024-01-15 19:00 HKT"),
        ("20240115,103000", "20240115,110000"),
        ("2024-01-15 00:00:00,10:30:00", "2024-01-15 00:00:00,11:00:00"),
    ],
)
def test_the_time_of_day_is_kept(read, times):
    names = ["date", "time"][: 1 + times[0].count(",")]
    assert offers(read(f"{','.join(names)},price\n{times[0]},150\n{times[1]},151\n")) == TIMED
    lines = (
        "{"
        + "".join(f'"{name}": "{cell}", ' for name, cell in zip(names, time.split(","), strict=True))
        + f'"price": {price}}}'
        for time, (_, price) in zip(times, TIMED, strict=True)
    )
    assert offers(read("\n".join(lines))) == TIMED


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024011510", "2024011511"], ["2024-01-15 10:00:00", "2024-01-15 11:00:00"]),
        (
            ["2024011510", "2024011570", "2024011630"],
            ["2034-02-20 01:25:10", "2034-02-20 01:26:10", "2034-02-20 01:27:10"],
        ),
        (["31536000000", "1705276800000"], ["1971-01-01 00:00:00", "2024-01-15 00:00:00"]),
        (["31/01/05", "28/02/05", "31/03/05"], ["2005-01-31 00:00:00", "2005-02-28 00:00:00", "2005-03-31 00:00:00"]),
    ],
)
def test_a_column_says_what_its_numbers_mean(read, cells, expected):
    assert [time for time, _ in offers(read("date,price\n" + "".join(f"{cell},1\n" for cell in cells)))] == expected


def test_a_first_row_without_the_others_last_comma_is_read(read):
    assert offers(read("2024-01-15,150\n2024-01-16,151,\n2024-01-17,152,\n"))[:2] == DAILY


def test_packed_times_that_lost_their_leading_zeros(read):
    events = read("d,t,price\n20240115,1535,1\n20240115,153500,2\n", columns={"ts": "d+t"})
    assert offers(events) == [("2024-01-15 00:15:35", 1), ("2024-01-15 15:35:00", 2)]


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        ("date,price\n24/01/15,150\n24/01/16,151\n", "--dates year-first", {"dates": "year-first"}),
        ("date,price\n24-Jan-15,150\n24-Jan-16,151\n", "--dates year-first", {"dates": "year-first"}),
        ('{"date": 45306, "price": 150}\n{"date": 45307, "price": 151}', "--epoch excel", {"epoch": "excel"}),
        (
            "1965151407,150,1705276800000\n1965151408,151,1705363200000\n",
            "--map ts=",
            {"columns": {"ts": "3", "price": "2"}},
        ),
    ],
)
def test_a_time_in_doubt_stops_the_read(read, text, flag, options):
    with pytest.raises(UsageError, match=flag):
        read(text)
    assert offers(read(text, **options)) == DAILY


def test_a_point_beside_european_dates_is_in_doubt(read):
    text = "Datum\tKurs\n02.01.2024\t1.234\n03.01.2024\t987\n"
    with pytest.raises(UsageError, match="--decimal"):
        read(text)
    assert [event.bid for event in read(text, decimal="comma")] == [1234, 987]


@pytest.mark.parametrize("field", ["stream", "ts", "id", "price"])
def test_a_mapped_key_that_no_message_has_is_an_error(read, field):
    with pytest.raises(UsageError, match=f"--map {field}: no message has the key 'typo'"):
        read('{"s": "X", "price": 150}', columns={field: "typo"})


def test_mapped_keys_have_no_stand_ins():
    def translated(message, **columns):
        [outcome] = Translator(Reading("default", columns)).translate(message.encode(), Tally())
        return outcome

    assert translated('{"b": 150, "price": 1}', bid="b").bid == 150
    assert offers([translated('{"d": "2024-01-15", "t": "10:30", "price": 150}', ts="d+t")]) == TIMED[:1]
    assert "stream is mapped to 'sym'" in str(translated('{"s": "X", "price": 1}', stream="sym").error)
    assert "ts is mapped to 'when'" in str(translated('{"price": 1}', ts="when").error)
    assert "set --dates" in str(translated('{"date": "01/02/2024", "price": 1}').error)


@pytest.mark.parametrize("cell", ["1_5", "0x10", "15%", "1 5", "1-5", "15-", "(", "-"])
def test_what_is_not_surely_a_number_is_none(read, cell):
    assert ([each.bid for each in read(f"symbol,price\ns,1.5\ns,{cell}\n")], read.skipped) == ([1.5], 1)


@pytest.mark.parametrize(
    "cell", ["-5.25", "−5.25", "–5.25", "-$5.25", "$-5.25", "(5.25)", "($5.25)", "5.25-", "-5,25 €"]
)
def test_every_spelling_of_a_minus(tmp_path, cell):
    rows = records(tmp_path, f"Ref;Amount\nA1;{cell}\nA2;0\n")
    assert [(row["ref"], float(row["amount"])) for row in rows] == [("A1", -5.25), ("A2", 0)]


def records(folder, text):
    """A table of other fields than an event's."""
    (folder / "table").write_text(text)
    reading = Reading(aliases={"ref": ("ref",), "ts": ("date",), "amount": ("amount",)})
    return list(Table(TextFile(folder / "table", "table"), reading).records(Tally(), lambda fields, _: fields))


@pytest.mark.parametrize("header", ["kind;note;date;price\n", ""])
def test_a_first_row_with_a_line_break_is_kept(read, header):
    text = header + 'B;"first\nsecond 2";2024-01-15;150,0\nB;x;2024-01-16;151,0\n'
    assert (offers(read(text)), read.remarks) == (DAILY, [])


def test_nan_spoils_only_what_needs_it(read):
    lines = '{"price": 1, "iv": NaN, "id": "NaN \\" NaN"}\n{"price": NaN}\n{"price": -Infinity}\n'
    assert ([(each.id, each.bid) for each in read(lines)], read.skipped) == ([('NaN " NaN', 1)], 2)
    assert "price is 'NaN'" in read.said
