"""A backtest's results as rows of text, for the terminal and the report alike."""

from statistics import fmean
from typing import Any, Final

from stream_alloc.core.errors import counted

BASELINES: Final = {
    "all_at_once": "all at once",
    "twap": "equal slices",
    "deadline": "at deadline",
    "first_come": "first come",
    "paper": "paper's rule",
    "unguarded_pacing": "unguarded",
}
CAVEAT: Final = "The floor is a worst-case share of the best in hindsight, not a promised return."


def share(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.3f}"


def figure(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:,.0f}" if abs(number) >= 100_000 else f"{number:,.6g}"


def window_table(result: dict[str, Any], most: int) -> tuple[list[str], list[list[str]]]:
    """The last `most` windows, then the mean and the worst of them all."""
    windows = result["windows"]
    own_rule = all(window["baselines"]["paper"] == window["ratio"] for window in windows)
    names = [name for name in result["baselines"] if not (name == "paper" and own_rule)]
    ratios = [[each["ratio"], each["ratio_floor"], *(each["baselines"][name] for name in names)] for each in windows]
    rows = [
        [_label(each), f"{each['utilization']:.1%}", figure(each["alg"]), figure(each["opt"]), *map(share, row)]
        for each, row in zip(windows[-most:], ratios[-most:], strict=True)
    ]
    if len(windows) > 1:
        columns = [[ratio for ratio in column if ratio is not None] for column in zip(*ratios, strict=True)]
        for label, fold in ((f"mean of {len(windows):,}", fmean), ("worst", min)):
            rows.append([label, "", "", "", *(share(fold(column) if column else None) for column in columns)])
    return ["window", "used", "ALG", "OPT", "ratio", "floor", *(BASELINES[name] for name in names)], rows


def window_notes(result: dict[str, Any]) -> list[str]:
    notes = [f"no floor: {result['floor_note']}"] if result["floor_note"] else []
    if result.get("unknown_costs"):
        notes.append(f"{counted(result['unknown_costs'], 'auction')} had no known cost, so OPT is a loose upper bound")
    if result["kind"] in ("sell", "buy") and float(result["remaining"]) and result["ratio"] is not None:
        notes.append(f"the file ended with {result['remaining']} not yet traded; the baselines trade everything")
    return notes


def _label(window: dict[str, Any]) -> str:
    start = window["window"] or "all"
    return start[:10] if start[10:19] == "T00:00:00" else start[:16]
