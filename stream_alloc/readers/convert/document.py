"""The table inside a JSON document that is not itself a list of events."""

import json
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, Final, NamedTuple

from jmespath.exceptions import JMESPathError

from stream_alloc.core.errors import EventError, UsageError, counted
from stream_alloc.core.records.parsing import EVENT_TYPES
from stream_alloc.readers.convert.spool import Spool
from stream_alloc.readers.dates import is_time
from stream_alloc.readers.messages.json_file import json_lines, spanning_documents
from stream_alloc.readers.messages.keys import field_keys
from stream_alloc.readers.messages.translator import compile_select, parse_json
from stream_alloc.readers.numbers import possible_marks
from stream_alloc.readers.reading import ALIASES, OFFERS, QUOTES, Reading, listed, simplified
from stream_alloc.readers.text import Origin, TextFile

_SAMPLE: Final = 100
_NAMES_KEY: Final = re.compile("col|field|head|names", re.I)


class _Found(NamedTuple):
    path: str  # as JMESPath
    rows: int
    records: Callable[[], Iterator[Any]]
    header: list[str] | None = None  # for rows that are lists; empty if nothing names their cells


def convert_document(file: TextFile, reading: Reading, spool: Spool) -> Origin | None:
    """None for JSON that holds events as it is, or no table."""
    document = _only_document(file, reading)
    objects = document[:_SAMPLE] if isinstance(document, list) else [document]
    if any(_is_event(each, reading) for each in objects) and not _hides_times(document, reading):
        return None
    tables = sorted(_tables(document, reading), key=lambda table: -table.rows)
    if not tables:
        return None
    table = _choose(tables)
    if table.header is None:
        spool.write_records(table.records)
    else:
        spool.write(chain([table.header] if table.header else [], table.records()))
    others = [other for other in tables if other is not table]
    notes = (f"passed over the JSON's other lists; to read one: {_choices(others)}",) if others else ()
    return Origin(f"the JSON at {table.path[:100]}" if table.path else "JSON", headed=table.header != [], notes=notes)


def _only_document(file: TextFile, reading: Reading) -> Any:
    payloads = spanning_documents(file, reading.skip_lines) or list(islice(json_lines(file, reading.skip_lines), 2))
    if len(payloads) != 1:
        return None
    try:
        document = parse_json(payloads[0][1])
        return compile_select(reading.select).search(document) if reading.select else document
    except (EventError, JMESPathError, TypeError, ArithmeticError):
        return None  # the reader of messages says what is wrong


def _is_event(node: Any, reading: Reading) -> bool:
    if not isinstance(node, dict):
        return False
    keys = field_keys(tuple(node), tuple(reading.columns.items()))
    held = {field for field in OFFERS if field in keys and _is_cell(node[keys[field]])}
    return node.get("type") in EVENT_TYPES or bool(held & QUOTES) or ("value" in held and len(held) > 1)


def _hides_times(document: Any, reading: Reading) -> bool:
    """Whether a list's times are under a key that only the reader of tables would find."""
    if not isinstance(document, list) or not all(isinstance(each, dict) for each in document[:_SAMPLE]):
        return False
    first = document[0]
    keys = field_keys(tuple(first), tuple(reading.columns.items())).keys() | reading.columns.keys()
    return not keys & {"ts", "type"} and any(_is_cell(each) and is_time(str(each)) for each in first.values())


def _is_cell(node: Any) -> bool:
    return not isinstance(node, (dict, list))


def _is_rows(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(map(_is_cell, node[:_SAMPLE]))


def _tables(document: Any, reading: Reading) -> Iterator[_Found]:
    columns: dict[int, dict[str, list[Any]]] = defaultdict(dict)  # lists of one length are one table's columns
    places: dict[int, str] = {}

    def search(node: Any, path: str) -> Iterator[_Found]:
        node = _unnumbered(node)
        if isinstance(node, dict) and node and all(map(is_time, islice(node, _SAMPLE))):
            yield _Found(path, len(node), lambda: ({"date": key} | _cells(node[key], "price") for key in node))
        elif isinstance(node, dict) and (named := _under_names(node, path)):
            yield named
        elif isinstance(node, dict):
            for key, child in zip(node, map(_unnumbered, node.values()), strict=True):
                if isinstance(child, list) and child and all(map(_is_cell, child)):
                    same = columns[len(child)]
                    same[key if key not in same else _step(path, key)] = child
                    places.setdefault(len(child), path)
                else:
                    yield from search(child, _step(path, key))
        elif _is_rows(node) and isinstance(node[0], list):
            yield _Found(path, len(node), lambda: (_cells(row).values() for row in node), [])
        elif _is_rows(node):
            mapped = any(_is_cell(node[0].get(key, [])) for key in reading.columns.values())
            if len(node) == 1 and not mapped and any(type(each) is list for each in node[0].values()):
                yield from search(node[0], f"{path}[0]")  # a wrapper
            elif any(_encloses_rows(each, reading) for each in node[:_SAMPLE]):
                yield _Found(path, sum(1 for _ in _inner_rows(node)), lambda: _inner_rows(node))
            else:
                yield _Found(path, len(node), lambda: map(_cells, node))

    yield from search(document, reading.select or "")
    for length, lists in columns.items():
        if len(lists) > 1 and any(type(each[0]) in (int, float) for each in lists.values()):
            yield _Found(places[length], length, partial(zip, *lists.values()), list(lists))


def _unnumbered(node: Any) -> Any:
    """pandas writes a list as an object whose keys count from 0."""
    numbered = isinstance(node, dict) and 0 < len(next(iter(node), "")) < 4 and all(map(str.isdecimal, node))
    return list(node.values()) if numbered else node


def _under_names(node: dict[str, Any], path: str) -> _Found | None:
    """Rows beside a list of their columns' names. pandas keeps their index beside them too."""
    for key in [key for key in node if _NAMES_KEY.search(key) and isinstance(node[key], list)][:5]:
        names: list[Any] = [each.get("name") if isinstance(each, dict) else each for each in node[key]]
        for rows in filter(_is_rows, node.values()) if all(isinstance(name, str) for name in names) else ():
            if all(isinstance(row, list) for row in rows) and len(rows[0]) == len(names):
                if isinstance(index := node.get("index"), list) and len(index) == len(rows):
                    names, rows = [*names, "index"], [[*row, at] for row, at in zip(rows, index, strict=True)]
                return _Found(path, len(rows), partial(iter, rows), names)
    return None


def _encloses_rows(node: Any, reading: Reading) -> bool:
    """Whether an object has no offer of its own, and one list of rows with numbers in them."""
    inner = list(filter(_is_rows, node.values())) if isinstance(node, dict) else []
    figures = len(inner) == 1 and any(possible_marks(str(cell)) for cell in _cells(inner[0][0]).values())
    return figures and not _is_event(_cells(node), reading)


def _inner_rows(nodes: list[Any], name: str = "") -> Iterator[dict[str, Any]]:
    """The rows of the innermost list, each with the fields that enclose it."""
    for node in nodes:
        inner = [key for key in node if _is_rows(node[key])] if isinstance(node, dict) else []
        if len(inner) == 1:
            around = _cells({key: each for key, each in node.items() if key != inner[0]})
            yield from (around | row for row in _inner_rows(node[inner[0]], inner[0]))
        else:
            yield _cells(node if isinstance(node, dict) else {name: node})


def _cells(node: Any, name: str = "", prefix: str = "") -> dict[str, Any]:
    """What is nested gets a name such as mid.close."""
    if _is_cell(node):
        return {prefix[:-1] or name: node}
    parts = node.items() if isinstance(node, dict) else enumerate(node[:_SAMPLE])
    return {key: cell for part, child in parts for key, cell in _cells(child, prefix=f"{prefix}{part}.").items()}


def _step(path: str, key: str) -> str:
    name = key if re.fullmatch(r"[A-Za-z_]\w*", key, re.A) else json.dumps(key, ensure_ascii=False)
    return f"{path}.{name}" if path else name


def _choose(tables: list[_Found]) -> _Found:
    """The one that is called prices, or that dwarfs the others."""
    long = [table for table in tables if table.rows * 10 > tables[0].rows]
    priced = [table for table in long if simplified(table.path.rpartition(".")[2]).rstrip("s") in ALIASES["price"]]
    if len(long) > 1 and len(priced) != 1:
        raise UsageError(f"the JSON holds {len(tables)} lists; choose one: {_choices(tables)}")
    return (priced or long)[0]


def _choices(tables: list[_Found]) -> str:
    def shown(table: _Found) -> str:
        names = next(table.records()) if table.header is None else table.header
        keys = listed(names, 8) or "no keys"
        return f"--select {shlex.quote(table.path[:200] or '@')} ({counted(table.rows, 'row')} with {keys})"

    return " or ".join(map(shown, tables[:6])) + (", …" if len(tables) > 6 else "")
