"""A backtest's results as rows of text, for the terminal and the report alike."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, Final

from stream_alloc.core.bidding.held_back import ADVICE
from stream_alloc.core.errors import counted

BASELINES: Final = {
    "all_at_once": "all at once",
    "twap": "equal slices",
    "deadline": "at deadline",
    "first_come": "first come",
    "fixed_multiplier": "best multiplier",
    "paper": "paper's rule",
    "unguarded_pacing": "unguarded",
}
CAVEAT: Final = "The floor is a worst-case share of the best in hindsight, not a promised return."

Rows = list[list[str]]


def share(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.3f}"


def figure(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:,.0f}" if abs(number) >= 100_000 else f"{number:,.6g}"


def basis_points(gap: float | None) -> str:
    return "-" if gap is None else f"{gap:+,.1f}" if abs(gap) >= 0.05 else "0.0"


def tables(result: dict[str, Any], most: int) -> list[tuple[list[str], Rows]]:
    """Each has a header, the last `most` windows, and then the mean and the worst of them all."""
    more = {"gaps_bp": _price_table, "target": _target_table}
    shown = [_ratio_table(result, most), *(table(result, most) for key, table in more.items() if key in result)]
    has_savings = any(window.get("savings", {}).get("worth") for window in result["windows"])
    return [*shown, _money_table(result, most)] if has_savings else shown


def _money_table(result: dict[str, Any], most: int) -> tuple[list[str], Rows]:
    windows = result["windows"]
    facts = [[figure(each["savings"]["worth"])] for each in windows[-most:]]
    saved = [[each["savings"][name] for name in ("equal_slices", "last_best_slots")] for each in windows]
    header = ["window", "money in equal slices", "saved over those", "over the last window's best slots"]
    return header, _rows(
        windows, facts, saved, lambda money: "-" if money is None else f"{round(money, 2) + 0.0:+,.2f}"
    )


def _target_table(result: dict[str, Any], most: int) -> tuple[list[str], Rows]:
    windows = result["windows"]
    facts = [[figure(each["target"]), figure(each["best_on_target"])] for each in windows[-most:]]
    scores = [
        [each["return_on_spend"], each["alg"] / each["best_on_target"] if each["best_on_target"] else None]
        for each in windows
    ]
    return ["window", "target", "best on target", "our return", "share of that best"], _rows(
        windows, facts, scores, share
    )


def _ratio_table(result: dict[str, Any], most: int) -> tuple[list[str], Rows]:
    windows, names = result["windows"], _baselines(result)
    own = {"ratio": "ratio_estimate", "at least": "ratio", "floor": "ratio_floor"}
    if all(each["ratio"] == each["ratio_estimate"] for each in windows):
        del own["at least"]
    ratios = [[*(each[key] for key in own.values()), *(each["baselines"][name] for name in names)] for each in windows]
    header = ["window", "used", "ALG", "OPT"]
    facts = [[f"{each['utilization']:.1%}", figure(each["alg"]), figure(each["opt"])] for each in windows[-most:]]
    if result["kind"] == "auction":
        header += ["won", "average cost"]
        for cells, each in zip(facts, windows[-most:], strict=True):
            cells += ["-" if each["win_rate"] is None else f"{each['win_rate']:.1%}", figure(each["average_cost"])]
    return [*header, *own, *(BASELINES[name] for name in names)], _rows(windows, facts, ratios, share)


def _price_table(result: dict[str, Any], most: int) -> tuple[list[str], Rows]:
    windows, names = result["windows"], _baselines(result)
    facts = [
        [f"{each['orders']:,}", _price(each["average_price"]), _price(each["best_price"])] for each in windows[-most:]
    ]
    gaps = [[each["gaps_bp"][name] for name in ("best_price", *names)] for each in windows]
    header = ["window", "orders", "average price", "best price", "bp: best price", *(BASELINES[name] for name in names)]
    return header, _rows(windows, facts, gaps, basis_points)


def _rows(
    windows: Sequence[dict[str, Any]], facts: Rows, scores: list[list[Any]], text: Callable[[float | None], str]
) -> Rows:
    shown = zip(windows[-len(facts) :], facts, scores[-len(facts) :], strict=True)
    rows = [[_label(window), *cells, *map(text, row)] for window, cells, row in shown]
    if len(windows) > 1:
        columns = [[score for score in column if score is not None] for column in zip(*scores, strict=True)]
        for label, fold in ((f"mean of {len(windows):,}", fmean), ("worst", min)):
            rows.append([label, *[""] * len(facts[0]), *(text(fold(column) if column else None) for column in columns)])
    return rows


def _baselines(result: dict[str, Any]) -> list[str]:
    own_rule = all(window["baselines"].get("paper") == window["ratio"] for window in result["windows"])
    return [name for name in result["baselines"] if not (name == "paper" and own_rule)]


def _price(price: float | None) -> str:
    """To a tenth of a basis point or finer."""
    return "-" if price is None else f"{price:,.0f}" if price >= 1e7 else f"{price:,.7g}"


def heading(result: dict[str, Any]) -> str:
    """The budget as it is defined, since `total` may have cut the last window's amount."""
    total = f", up to {result['total']} in all," if "total" in result else ""
    return f"{result['kind']} {result['defined_amount']}{total} on {result['stream']}"


def held_back_line(status: dict[str, Any]) -> str:
    cause = status["held_back_by"]
    sums = status["held_back"][cause]
    offers = f"{counted(sums['offers'], 'offer')} worth {figure(sums['value'])}"
    return f"held back most by {cause}, which turned away {offers}: {ADVICE[cause]}"


def _with_other_money(windows: list[dict[str, Any]]) -> str:
    earned = [window for window in windows if window["alg"]]
    if not earned or any(window["alg_with_20_pct_more"] is None for window in earned):
        return "the log can't tell what 20% more or less money would have earned"
    keys = ("alg_with_20_pct_less", "alg", "alg_with_20_pct_more")
    less, alg, more = (sum(each[key] for each in earned) for key in keys)
    return (
        f"20% more money would have earned about {figure(more)} in all ({more / alg - 1:+.1%}), "
        f"and 20% less about {figure(less)} ({less / alg - 1:+.1%})"
    )


def window_notes(result: dict[str, Any]) -> list[str]:
    notes = [f"no floor: {result['floor_note']}"] if result["floor_note"] else []
    if result.get("unknown_costs"):
        notes.append(f"{counted(result['unknown_costs'], 'auction')} had no known cost, so OPT is a loose upper bound")
    if result.get("held_back_by"):
        notes.append(f"the last window was {held_back_line(result)}")
    if "held_back" in result:
        notes.append(_with_other_money(result["windows"]))
    if "target" in result:
        notes.append("OPT takes offers that meet the target one by one; the best on target meets it on average")
    if "gaps_bp" in result and any(window["best_price"] is not None for window in result["windows"]):
        notes += _trade_notes(result)
    return notes


def _trade_notes(result: dict[str, Any]) -> list[str]:
    notes = ["bp: by how many basis points our average price is better (+) or worse (-)"]
    if fees := sum(window["fees"] for window in result["windows"]):
        notes.append(f"prices are before fees of {figure(fees)} in all; ALG, OPT and the ratios are after them")
    windows = result["windows"]
    if worth := sum(abs(window["savings"]["worth"] or 0) for window in windows):
        saved = sum(window["savings"]["equal_slices"] or 0 for window in windows)
        notes.append(f"in all it saved {saved:+,.2f}, or {saved / worth:+.2%}, over equal slices")
    if late := [window for window in windows if float(window["closed_late"])]:
        notes.append(
            f"{counted(len(late), 'window')} closed late, on a price from after the end: {_label(late[-1])} traded "
            f"{late[-1]['closed_late']} so. Set finish_before, every or closed_days to suit the times of the prices"
        )
    if beyond := [window for window in windows if window["left_bounds"]]:
        notes.append(
            f"prices left the bounds in {counted(len(beyond), 'window')} of {len(windows):,}. "
            "That weakens the floor, and the plain rule trades everything at a price beyond its better bound"
        )
    if short := [window for window in result["windows"] if window["note"]]:
        notes.append(f"{counted(len(short), 'window')} ended short, with no floor; the last {short[-1]['note']}")
    sized = result["baseline_trades"]["twap"]["utilization"]
    theirs = "everything" if sized > 1 - 1e-9 else f"{sized:.1%}, which is all that was on offer"
    if float(result["remaining"]) and result["best_price"]:
        notes.append(f"the last window has {result['remaining']} not yet traded; the baselines trade {theirs}")
    if result["open_orders"]:
        notes.append(f"{counted(result['open_orders'], 'order')} got no final fill")
    return notes


def _label(window: dict[str, Any]) -> str:
    start = window["window"] or "all"
    return start[:10] if start[10:19] == "T00:00:00" else start[:16]
