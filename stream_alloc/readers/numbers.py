"""Numbers as people write them. What a comma means is decided for a column, never for one cell."""

import re
import unicodedata
from typing import Final

from stream_alloc.core.errors import EventError, UsageError, quoted

_MISSING: Final = frozenset(
    ("", "-", "--", "—", "–", ".", "..", "?", "na", "n/a", "n.a.", "#n/a", "nd", "nc", "nan", "null", "none", "\\n")
)
ZERO: Final = re.compile(r"\s*0+([.,]0*)?\s*")
_DRESSING: Final = re.compile(r"^(?:[A-Z]{0,2}[$€£¥₹₩₽]|[A-Z]{3} ) ?| ?(?:[$€£¥₹₩₽]| [A-Z]{3})$")
_MINUS: Final = re.compile(r"[-−–](?=.*\d)(.+)|\((.+)\)|(.+[.,]\d+)-")  # the last two are accountants'
_SHAPES: Final = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
        rf"|(?=[{point}]\d))(?:[{point}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PLAIN: Final = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def undressed(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip()
    if minus := _MINUS.fullmatch(text):
        return "-" + _DRESSING.sub("", minus[1] or minus[2] or minus[3])
    return _DRESSING.sub("", text).replace("−", "-")


def possible_marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    text = undressed(cell)
    return [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]


def number_if_clear(cell: str, mark: str | None) -> str | None:
    """The plain spelling, for a column that must not stop a read. `mark` is the file's, if that is known."""
    text = undressed(cell)
    if text.isdecimal():
        return text
    marks = possible_marks(cell)
    clear = marks[0] if len(marks) == 1 else mark if marks else None
    return text.translate(_TO_PLAIN[clear]) if clear else None


class NumberColumn:
    def __init__(self, field: str, mark: str | None) -> None:
        self.field = field
        self.mark = mark
        self._told = mark is not None
        self.assumed = False  # that the mark is a point, where no number has shown one
        self._evidence = ""
        self._doubts: dict[str, str] = {}

    @property
    def undecided(self) -> bool:
        return self.mark is None and bool(self._doubts)

    def survey(self, line: int, cell: str) -> None:
        if self._told or ("," not in cell and "." not in cell):
            return
        marks, seen = possible_marks(cell), f"{quoted(cell)} on line {line}"
        if len(marks) == 2:
            self._doubts.setdefault("," if "," in cell else ".", seen)
        elif marks and self.mark is None:
            self.mark, self._evidence = marks[0], seen
        elif marks and marks[0] != self.mark:
            raise self._conflict(seen)

    def settle(self, neighbours: set[str], european: bool) -> None:
        """`neighbours` are the marks that the file's other numbers have shown."""
        if self.mark is None and len(neighbours) == 1:
            self.mark = next(iter(neighbours))
        # There, 1.234 may be a whole number.
        doubt = self._doubts.get(",") or (self._doubts.get(".") if european else None)
        if self.mark is None and doubt:
            raise UsageError(
                f"{self.field}: {doubt} may have a decimal mark or a thousands separator, and no other value "
                "tells which; set --decimal point or --decimal comma"
            )
        self.assumed = self.mark is None
        self.mark = self.mark or "point"

    def read(self, line: int, cell: str) -> str | None:
        """The plain spelling, or None for a missing value."""
        text, mark = undressed(cell), self.mark or "point"
        if self.assumed and "," in text and possible_marks(cell):
            raise self._conflict(f"{quoted(cell)} on line {line}")
        if _SHAPES[mark].fullmatch(text):
            return text.translate(_TO_PLAIN[mark])
        if is_missing(text):
            return None
        if not self._told and possible_marks(cell):
            raise self._conflict(f"{quoted(cell)} on line {line}")
        if self.field == "cost":  # an outcome's may be an unreplaced macro, which is for the core to judge
            return cell
        raise EventError("bad_number", f"{self.field} is {quoted(cell)}, not a number")

    def _conflict(self, seen: str) -> UsageError:
        return UsageError(
            f"{self.field}: {seen} does not have the decimal {self.mark} of {self._evidence or 'the rows before it'}; "
            "mend it, or set --decimal point or --decimal comma to skip such rows"
        )
