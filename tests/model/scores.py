"""The product's ALG, OPT and floor, held against the model's."""

NOISE = 1e-7


def within(number, *ends):
    return min(ends) - NOISE * (1 + abs(min(ends))) <= number <= max(ends) + NOISE * (1 + abs(max(ends)))


def compare_score(budget, window, told, clock):
    """`told` is a status, or the notice of a window's end."""
    alg, opt, ratio, floor = told["alg"], told["opt"], told["ratio"], told["ratio_floor"]
    terms, score = window.terms, window.score()
    figures = {key: told[key] for key in ("window", "alg", "opt", "ratio", "ratio_floor", "floor_note", "opt_note")}

    def check(holds, what):
        assert holds, f"{what} in a {terms.kind} window: the model has {score}, and the product {figures}"

    better = min if terms.kind == "buy" else max
    check(within(better(opt, alg), opt), "OPT is worse than ALG")
    check(None in (ratio, floor) or floor <= ratio + NOISE, "the floor is above the ratio")
    if score is None:
        return
    if not window.inherits:
        check(within(alg, score.alg), "ALG differs")
        ends = [better(end, score.alg) for end in score.opt]
        check(
            (terms.limited and window.is_void) or (terms.kind == "auction" and window.changed) or within(opt, *ends),
            "OPT differs",
        )
    if terms.limited and window.broken and not (window.changed or window.inherits or window.opened_with):
        check(within(better(opt, window.seen.plainly_to_be_had(window)), opt), "OPT leaves out what was to be had")
    if window.inherits and not window.opened_with:
        return  # a late win from another calendar's window, which is off the curve
    if floor is None:
        unaccounted = any(not lease.closed and clock > due for lease, due in getattr(window.seen, "leases", ()))
        is_behind = terms.finish and clock >= window.deadline and window.spent < window.amount and "phase" in told
        is_behind |= not (window.used or terms.period) and bool(float(told.get("unsold", 0)))  # by the broker's clock
        check(unaccounted or is_behind or score.floor is None or score.floor[0] <= 0, "a floor is missing")
    else:
        is_stuck = window.is_stuck and window.free and budget.terms.finish and not budget.deleted
        check(score.floor is not None and not is_stuck, "a floor is shown though its assumptions failed")
        check(within(floor, *score.floor), "the floor differs")
