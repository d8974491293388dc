"""The worker alone: the cost of each kind of event and each shape of load, restores, and long runs. Needs Linux."""

import argparse
import sys
import time
from contextlib import ExitStack

from benchmarks import endurance, rig, soak, workloads
from benchmarks.kinds import Trial, Workload, among, play, usual_kinds
from benchmarks.rig import print_table
from benchmarks.rounds import ratio, spread
from benchmarks.workloads import BUDGETS, amount_for, items, knapsacks

_TEN_OF_TEN, _TEN_OF_MANY = "auctions naming 10 of 10 budgets", f"auctions naming 10 of {BUDGETS:,} budgets"


def kinds(total):
    amount, capped = amount_for(total, BUDGETS), {"max_weight": 2}
    paced = knapsacks(BUDGETS, amount, pace=True, period="day", **capped)
    bidders = knapsacks(BUDGETS, amount, kind="auction", **capped)
    return [
        *usual_kinds(total),
        Workload("paced items", paced, among(BUDGETS, items)),
        Workload("auctions and outcomes", bidders, among(BUDGETS, workloads.auctions)),
        Workload(_TEN_OF_TEN, workloads.rival_campaigns(10), among(10, workloads.auctions_naming_ten), 0.1),
        Workload(_TEN_OF_MANY, workloads.rival_campaigns(BUDGETS), among(BUDGETS, workloads.auctions_naming_ten), 0.1),
    ]


def _plain(name, budgets, total, **options):
    return Workload(name, knapsacks(budgets, amount_for(total, budgets)), among(budgets, items), **options)


def shapes(total, many_budgets):
    return [
        _plain("items", BUDGETS, total),
        _plain("items, --processes 2", BUDGETS, total, flags=("--processes", 2)),
        _plain(f"items, {many_budgets:,} budgets", many_budgets, total),
        _plain("items, one stream", 1, total),
        Workload("one price stream, 1,000 budgets", workloads.sales(BUDGETS, stream="fx"), workloads.prices, 0.001),
    ]


def compare(kafka, cases, count, runs):
    """Prints a row for each workload, and returns each one's figures."""
    with ExitStack() as stack:
        trials = {name: trial for name, [trial] in play(stack, kafka, cases, [None], count, runs).items()}
        rows = []
        for name, trial in trials.items():
            cost, peak = trial.figures["decision"], rig.memory_mb(trial.worker.process.pid)
            trial.worker.stop()
            costs = [spread(cost, "{:.1f}"), ratio(cost, trials["items"].figures["decision"])]
            memory = [f"{each:.0f}" for each in (peak, endurance.restore(trial.site)[1])]
            rows.append([name, spread(trial.figures["rate"], "{:,.0f}"), *costs, *memory])
    print_table(["workload", "decisions/s", "CPU µs a decision", "times an item's", "peak MB", "in a restore"], rows)
    return {name: trial.figures for name, trial in trials.items()}


def print_cost_of_rivals(figures):
    # An auction and its outcome are two events.
    costs = {name: [2 * each for each in figures[name]["event"]] for name in (_TEN_OF_TEN, _TEN_OF_MANY)}
    rows = [[name, spread(cost, "{:.1f}"), ratio(cost, costs[_TEN_OF_TEN])] for name, cost in costs.items()]
    print_table(["workload", "CPU µs an auction with its outcome", "times 10 of 10"], rows)


def restores(kafka, budgets, count, runs):
    """Before any compaction."""
    case = _plain("items", budgets, count)
    with ExitStack() as stack:
        trial = Trial.start(stack, kafka, case)
        trial.take_turn(rig.encoded(case.events(count, 0)))
        trial.worker.stop()
        seconds, memory = zip(*(endurance.restore(trial.site) for _ in range(runs)), strict=True)
    row = [f"{budgets:,} budgets after {count:,} events", spread(seconds, "{:.1f}"), spread(memory, "{:.0f}")]
    print_table(["a restore of", "seconds", "peak MB"], [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000, help="in each round's backlog")
    parser.add_argument("--runs", type=int, default=3, help="rounds that count")
    parser.add_argument("--many-budgets", type=int, default=100_000)
    parser.add_argument("--restore-events", type=int, default=2_000_000)
    parser.add_argument("--backlogs", type=int, default=10, help="in an endurance run")
    parser.add_argument("--minutes", type=float, default=60, help="of the soak")
    sections = {
        "kinds": lambda: print_cost_of_rivals(compare(kafka, kinds(total), options.events, options.runs)),
        "restore": lambda: restores(kafka, options.many_budgets, options.restore_events, options.runs),
        "shapes": lambda: compare(kafka, shapes(total, options.many_budgets), options.events, options.runs),
        "endurance": lambda: endurance.report(kafka, options.backlogs, options.events, options.many_budgets),
        "soak": lambda: soak.report(kafka, options.minutes),
    }
    parser.add_argument("--only", action="append", choices=sections, help="may be repeated")
    options = parser.parse_args()
    total = options.events * (options.runs + 1)
    with rig.broker({"log.cleaner.backoff.ms": 500}) as kafka:
        for name in options.only or sections:
            started = time.monotonic()
            sections[name]()
            print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
