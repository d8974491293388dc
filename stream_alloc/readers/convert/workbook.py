"""A sheet of an xlsx, xls or ods workbook.

The library holds a sheet whole, and aborts if it can't: two cells far apart are enough. So it runs as this module's
main program, with a limit on its memory.
"""

import os
import pickle
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Final

from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.extras import require
from stream_alloc.readers.convert.spool import Spool
from stream_alloc.readers.reading import listed
from stream_alloc.readers.tables.sample import is_data
from stream_alloc.readers.text import Origin

_MEMORY: Final = 2 << 30


def convert_workbook(path: Path, spool: Spool, sheet: str | None) -> Origin:
    require("python_calamine", "files", "a workbook")
    if zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            spool.check_size(sum(part.file_size for part in archive.infolist()))
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((path, sheet, spool)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    if done.returncode:
        raise UsageError(f"the workbook is damaged, or needs more than {_MEMORY >> 30} GiB; save the sheet as CSV")
    answer: Origin | UsageError = pickle.loads(done.stdout)
    if isinstance(answer, UsageError):
        raise answer
    return answer


def _write_sheet(path: Path, wanted: str | None, spool: Spool) -> Origin:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    try:
        with path.open("rb") as file:  # by its content, since downloads are often misnamed
            book = CalamineWorkbook.from_filelike(file)
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if wanted:
            name = _named([each.name for each in sheets], wanted)
        else:
            shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
            name = _only_table({each: _rows_of_figures(book.get_sheet_by_name(each)) for each in shown})
        spool.write(_rows(book.get_sheet_by_name(name)))
    except PasswordError:
        raise UsageError("the workbook has a password; save a copy without one") from None
    except CalamineError as error:
        raise UsageError(f"it is no workbook that can be read ({error}); save it as xlsx or CSV") from None
    return Origin(f"sheet {quoted(name)}", headed=False)


def _named(names: list[str], wanted: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    found = numbered | {name.strip().casefold(): name for name in names}
    if wanted.strip().casefold() not in found:
        raise UsageError(f"--sheet: there is no {quoted(wanted)}; the workbook has {listed(names, 30)}")
    return found[wanted.strip().casefold()]


def _only_table(rows: dict[str, int]) -> str:
    tables = [name for name, count in rows.items() if count and count == max(rows.values())]
    if not tables:
        raise UsageError(f"no rows of numbers were found in {listed(rows, 30)}; --sheet can name a hidden sheet")
    if len(tables) > 1:
        raise UsageError(f"{len(tables)} sheets hold numbers: {listed(tables, 30)}; choose one with --sheet NAME")
    return tables[0]


def _rows_of_figures(sheet: Any) -> int:
    """None, one, or more. A cover sheet often has one, with a date."""
    figures = (row for row in _rows(sheet) if is_data([str(cell) for cell in row]))
    return len(list(islice(figures, 2)))


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """From A1, so that lines and columns have the numbers that the user sees."""
    if sheet.start is not None:
        for row in sheet.iter_rows():
            yield [""] * (sheet.end[1] + 1 - len(row)) + row


def _main() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    try:
        pickle.dump(_write_sheet(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    except UsageError as error:
        pickle.dump(error, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
