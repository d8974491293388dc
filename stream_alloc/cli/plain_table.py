"""A table as plain lines. For many rows it costs a small part of what a drawn one does."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from stream_alloc.core.errors import printable


def table_lines(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> list[str]:
    """The first `text_columns` are aligned to the left, and the rest to the right."""
    columns = []
    for at, cells in enumerate(zip(header, *rows, strict=True)):
        texts = [printable(cell) for cell in cells]
        widths = [len(text) if text.isascii() else cell_len(text) for text in texts]
        widest, align = max(widths), str.ljust if at < text_columns else str.rjust
        columns.append([align(text, len(text) + widest - width) for text, width in zip(texts, widths, strict=True)])
    title, *body = ("  ".join(cells) for cells in zip(*columns, strict=True))
    return [title, "─" * len(title), *body]
