"""A Parquet file, a batch of rows at a time."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from stream_alloc.core.errors import UsageError
from stream_alloc.extras import require
from stream_alloc.readers.convert.spool import CELL_CHARS, COLUMNS, Spool
from stream_alloc.readers.text import Origin

_BATCH_CELLS: Final = 200_000


def convert_parquet(path: Path, spool: Spool) -> Origin:
    require("pyarrow", "files", "a Parquet file")
    import pyarrow
    from pyarrow import csv, parquet

    unreadable = {}
    try:
        about = parquet.read_metadata(path)
        spool.check_size(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
        if about.num_columns > COLUMNS:
            raise UsageError(f"it has more than {COLUMNS:,} columns")
        # As dictionaries, so that a long text which many rows share is cut before it is copied.
        file = parquet.ParquetFile(path, read_dictionary=range(about.num_columns), buffer_size=1 << 20)
        with file, spool.table.open("wb") as out:
            for batch in file.iter_batches(_BATCH_CELLS // max(1, about.num_columns), use_threads=False):
                table = pyarrow.Table.from_batches([batch]).flatten()
                columns = [_spelled(column.combine_chunks(), spool.decimal_comma) for column in table.columns]
                for at, field in enumerate(table.schema):
                    if "pandas.period" in f"{field.type}{field.metadata}":
                        unreadable[at] = "pandas periods, which to_timestamp() turns into times"
                    elif columns[at].null_count > table[at].null_count:
                        unreadable[at] = str(field.type)[:100]
                names = [" ".join(name.split()) for name in table.column_names]
                csv.write_csv(pyarrow.table(columns, names), out, csv.WriteOptions(include_header=not out.tell()))
                spool.check_size(out.tell())
    except (pyarrow.ArrowException, OSError) as error:
        raise UsageError(f"it is a damaged or unfinished Parquet file: {str(error)[:200]}") from None
    return Origin("Parquet", unreadable=unreadable)


def _spelled(column: Any, decimal_comma: bool) -> Any:
    import pyarrow
    from pyarrow import compute, types

    kind = column.type
    if types.is_dictionary(kind):
        return _spelled(column.dictionary, decimal_comma).take(column.indices)
    if types.is_timestamp(kind) and kind.tz:
        column = column.cast(pyarrow.timestamp(kind.unit, "UTC"))
    if types.is_floating(kind):
        with suppress(pyarrow.ArrowException):
            column = column.cast(pyarrow.int64())  # or an epoch would get an exponent
    try:
        text = column.cast(pyarrow.string())
    except pyarrow.ArrowException:  # lists and bytes hold no offers
        return pyarrow.nulls(len(column), pyarrow.string())
    if types.is_floating(kind) or types.is_decimal(kind):
        return compute.replace_substring(text, ".", ",") if decimal_comma else text
    if types.is_primitive(kind):
        return text
    return compute.replace_substring_regex(compute.utf8_slice_codeunits(text, 0, CELL_CHARS), "[\r\n]", " ")
