"""XML as a table. The rows are the element that repeats most with numbers in it; each also has what encloses it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.core.limits import NESTING
from stream_alloc.readers.convert.spool import CELL_CHARS, COLUMNS, Spool
from stream_alloc.readers.text import Origin, TextFile

Cells = dict[str, str]

_CHUNK: Final = 1 << 18
_FRACTION: Final = re.compile(r"\s*-?\d+[.,]\d+\s*")
_NO_DATA: Final = {
    "html": "it is a web page; download the data itself, or open it in a spreadsheet and save it as xlsx or CSV",
    "Workbook": "it is a workbook in the XML of 2003; save it as xlsx or CSV",
}


def is_markup(start: str) -> bool:
    """MetaTrader's headers are in angle brackets too, and close nothing."""
    return start.startswith(("<?", "<!")) or (start.startswith("<") and ("</" in start or "/>" in start))


def convert_markup(file: TextFile, start: str, spool: Spool) -> Origin:
    if re.search(r"<(!doctype html|html|table)\b", start[:1000], re.I) and re.search(r"<(head|body|tr)\b", start, re.I):
        raise UsageError(_NO_DATA["html"])
    census = _Elements(rows_at=None)
    for _ in _parse(file, census, spool):
        pass
    rows_at = max(census.seen, key=lambda path: (path in census.repeating, census.priced[path], census.seen[path]))
    header = spool.write_records(lambda: _parse(file, _Elements(rows_at), spool))
    ecb = {"time", "currency", "rate"} <= set(header)
    return Origin(f"the XML's {quoted(rows_at.rpartition('/')[2])}", columns={"stream": "currency"} if ecb else {})


def _parse(file: TextFile, elements: "_Elements", spool: Spool) -> Iterator[Cells]:
    parser, size = DefusedXMLParser(target=elements), 0
    try:
        with file.open() as text:
            while chunk := text.read(_CHUNK):
                parser.feed((chunk if size else chunk.lstrip()).replace("\x1a", ""))
                size += len(chunk)
                spool.check_size(size)
                yield from elements.rows
                elements.rows.clear()
        parser.close()
        yield from elements.rows
    except ParseError as error:
        raise UsageError(f"the XML is damaged or unfinished: {error}") from None
    except DefusedXmlException:
        raise UsageError("the XML defines entities, which are not expanded") from None


@dataclass(slots=True)
class _Element:
    path: str
    cells: Cells
    text: str = ""
    priced: bool = False
    children: set[str] = field(default_factory=set)


class _Elements:
    """A parser's target, which keeps only the open elements. It counts them, or collects those at `rows_at`."""

    def __init__(self, rows_at: str | None) -> None:
        self.rows: list[Cells] = []
        self.seen: Counter[str] = Counter()
        self.priced: Counter[str] = Counter()
        self.repeating: set[str] = set()
        self._rows_at = rows_at
        self._open = [_Element("", {})]

    def start(self, tag: str, attributes: Cells) -> None:
        name, parent = tag.rpartition("}")[2], self._open[-1]
        if not parent.path and name in _NO_DATA:
            raise UsageError(_NO_DATA[name])
        if len(self._open) > NESTING or len(self.seen) > COLUMNS:
            raise UsageError(f"the XML is nested more than {NESTING} deep, or has over {COLUMNS:,} kinds of element")
        cells = {key: value for key, value in attributes.items() if "}" not in key}
        path = f"{parent.path}/{name}"
        if "value" in cells and path != self._rows_at:  # <ObsValue value="1"/>, or <Value id="UNIT" value="USD"/>
            cells = {cells.get("id", name): cells["value"]}
        self._open.append(_Element(path, cells))

    def data(self, text: str) -> None:
        if len(self._open[-1].text) < CELL_CHARS:
            self._open[-1].text += text

    def end(self, tag: str) -> None:
        element, parent = self._open.pop(), self._open[-1]
        if text := element.text.strip():
            element.cells[tag.rpartition("}")[2]] = text
        if self._rows_at is None:
            self._count(element, parent)
        elif element.path == self._rows_at:
            self.rows.append({key: cell for each in (*self._open, element) for key, cell in each.cells.items()})
        elif parent.path.startswith(self._rows_at) or (
            len(self._open) > 2 and not self._rows_at.startswith(f"{element.path}/")
        ):  # what lies in a row, or beside rows, describes them. Beside the root's children lies only a letterhead
            parent.cells.update(element.cells)

    def _count(self, element: _Element, parent: _Element) -> None:
        priced = element.priced or any(map(_FRACTION.fullmatch, element.cells.values()))
        self.seen[element.path] += 1
        self.priced[element.path] += priced
        parent.priced |= priced
        if element.path in parent.children:
            self.repeating.add(element.path)
        parent.children.add(element.path)
