"""Workbooks, Parquet and XML give what the same table gives as CSV, within stated limits."""

import gzip
import io
import sys
import zipfile
from datetime import date, datetime, time
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow
import pytest
import xlwt
from odf import opendocument, table
from pyarrow import parquet

from stream_alloc.readers.convert import spool
from tests.feeds.test_downloads import download, offers, refusal

ROWS = [["Date", "Close"], [date(2024, 3, 5), 1100], [date(2024, 3, 4), 1.234]]
OFFERS = [("2024-03-04", 1.234), ("2024-03-05", 1100)]


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Hidden" else "visible"
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def xls(**sheets):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YY")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, row in enumerate(rows):
            for at, cell in enumerate(row):
                sheet.write(line, at, cell, day if isinstance(cell, date) else xlwt.Style.default_style)
    return saved(book.save)


def ods(**sheets):
    book, kinds = opendocument.OpenDocumentSpreadsheet(), {date: ("date", "datevalue"), str: ("string", "stringvalue")}
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row:
                kind, key = kinds.get(type(cell), ("float", "value"))
                line.addElement(table.TableCell(**({} if cell is None else {"valuetype": kind, key: str(cell)})))
    return saved(book.save)


def as_parquet(**columns):
    return saved(lambda buffer: parquet.write_table(pyarrow.table(columns), buffer, row_group_size=1))


@pytest.mark.parametrize("workbook", [xlsx, xls, ods])
def test_the_one_sheet_of_numbers_is_read_where_it_stands(read, workbook):
    rows = [[None], [None, "Our rates"], *([None, *row] for row in ROWS), [None, date(2024, 3, 6), "n/a"]]
    assert offers(read(workbook(Notes=[["Made on", date(2024, 4, 1)]], Rates=rows))) == OFFERS
    assert "from sheet 'Rates': ts is column 2 'Date', price is column 3 'Close'" in read.said
    assert "(line 6)" in read.said


def test_a_choice_of_sheets_is_the_users(read):
    content = xlsx(Hidden=ROWS, EUR=[["price"], [7], [8]], USD=ROWS)
    assert "'EUR', 'USD'; choose one with --sheet" in refusal(read, content)
    assert offers(read(gzip.compress(content), sheet="usd")) == OFFERS
    assert "'Hidden', 'EUR', 'USD'" in refusal(read, content, sheet="GBP")
    assert "is for a workbook" in refusal(read, "price\n1\n", sheet="USD")


def test_typed_numbers_keep_their_value_beside_those_stored_as_text(read):
    content = xlsx(Rates=[["Date", "Time", "Close"], [ROWS[1][0], time(9, 30), 1.234], [ROWS[1][0], time(10), "1,5"]])
    assert "--decimal" in refusal(read, content)
    assert offers(read(content, decimal="comma")) == [("2024-03-05 09:30:00", 1.234), ("2024-03-05 10:00:00", 1.5)]
    assert "--epoch excel" in refusal(read, xlsx(Rates=[["ts", "price"], [45352, 1]]))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the system may not limit a process's memory")
def test_a_workbook_that_would_fill_the_memory_is_refused(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["CQ1048576"] = 1
    assert "more than 2 GiB" in refusal(read, saved(book.save))


NEW_YORK = datetime(2024, 3, 4, 9, 30, tzinfo=ZoneInfo("America/New_York"))


@pytest.mark.parametrize(
    "times",
    [
        pyarrow.array([NEW_YORK], pyarrow.timestamp("ns", "America/New_York")),
        pyarrow.array([1709562600], pyarrow.timestamp("s")),
        [1709562600000.0],
        [1709562600000000000],
        ["4 Mar 2024 14:30"],
    ],
    ids=range(5),
)
@pytest.mark.parametrize("prices", [pyarrow.array([1.234], pyarrow.float32()), [Decimal("1.234")]], ids=range(2))
@pytest.mark.parametrize("decimal", [None, "comma"])
def test_parquets_types(read, times, prices, decimal):
    content = as_parquet(tags=[["a"]], raw=[b"\xff"], symbol=["A,\n1"], time=times, quote_price=prices)
    [event] = read(content, decimal=decimal)
    assert (event.stream, offers([event])) == ("A, 1", [("2024-03-04 14:30:00", 1.234)])


def test_parquets_names_are_never_data(read):
    content = as_parquet(**{"0": [5.0, None, 7.0], "1": [2, 2, 3]})
    events = read(content, columns={"value": "1", "weight": "2"})
    assert ([(each.value, each.weight) for each in events], read.skipped) == ([(5, 2), (7, 3)], 1)


def test_the_ecbs_xml_is_a_stream_for_each_currency(read):
    events = read(download("rates.xml"))
    assert offers(each for each in events if each.stream == "JPY")[::4] == [
        ("2024-03-04", 164.25),
        ("2024-03-08", 160.25),
    ]
    assert [each.stream for each in events].count("USD") == 5


@pytest.mark.parametrize(
    ("around", "row"),
    [
        (
            '<a xmlns="n"><Header><Prepared>2025-01-01</Prepared></Header><Series UNIT="EUR">{}</Series></a>',
            '<Obs TIME_PERIOD="{}" OBS_VALUE="{}"/>',
        ),
        (
            '<a validFromDate="2025-01-01"><Series><Key><Value id="F" value="D"/></Key>{}</Series></a>',
            '<Obs><ObsDimension value="{}"/><ObsValue value="{}"/><V id="S" value="A"/><V id="C" value="F"/></Obs>',
        ),
        (
            '\n<?xml version="1.0" encoding="windows-1251"?><Курсы>{}</Курсы>',
            '<Record Id="R1" Date="{}"><Value>{}</Value></Record>',
        ),
    ],
    ids=["sdmx", "generic sdmx", "records"],
)
def test_the_rows_of_other_xml(read, around, row):
    rows = [("2024-03-04", 1.5), ("2024-03-05", 1.6), ("2024-03-06", 1.7)]
    events = read(around.format("".join(row.format(*each) for each in rows)).encode("cp1251"))
    assert (offers(events), {each.id for each in events}) == (rows, {None})


def padded_workbook():
    buffer = io.BytesIO(xlsx(Rates=ROWS))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/padding", bytes(5 << 20))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (padded_workbook, "unpacks to more than 1 MiB"),
        (lambda: gzip.compress(b"<a><b/>" + b" " * (5 << 20) + b"</a>"), "unpacks to more than 1 MiB"),
        (lambda: saved(lambda to: parquet.write_table(pyarrow.table({"price": [1.25] * 500_000}), to)), "unpacks to"),
        (lambda: "<a>" * 100 + "</a>" * 100, "nested more than 64"),
        (lambda: '<!DOCTYPE a [<!ENTITY x "1.5">]><a><b rate="&x;"/></a>', "entities"),
        (lambda: download("rates.xml")[:-30], "damaged or unfinished"),
        (lambda: download("prices.parquet")[:-30], "damaged or unfinished Parquet"),
        (lambda: xlsx(Rates=ROWS)[:-30], "damaged or unfinished"),
        (lambda: xls(Rates=ROWS)[:600], "workbook"),
        (lambda: "<!DOCTYPE html><html><body>Sign in<br></body></html>", "web page"),
    ],
    ids=range(10),
)
def test_what_is_damaged_or_past_a_limit_is_refused(read, monkeypatch, content, cause):
    monkeypatch.setattr(spool, "_BYTES", 1 << 20)
    assert cause in refusal(read, content())


def test_a_missing_library_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "run pip install '.[files]'" in refusal(read, download("prices.parquet"))
