"""The worker beside its last release: the cost of each kind of event, and restores. Needs Linux and git.

Each workload has one worker that lives through all rounds. A first round warms it, and is not counted.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

from benchmarks import builds, endurance, rig, workloads
from benchmarks.rig import print_table
from benchmarks.rounds import in_turn, ratio, spread
from benchmarks.workloads import BUDGETS, amount_for, items, knapsacks

_TEN_OF_TEN, _TEN_OF_MANY = "auctions naming 10 of 10 budgets", f"auctions naming 10 of {BUDGETS:,} budgets"


@dataclass(frozen=True)
class Workload:
    name: str
    budgets: dict
    events: Callable  # of a count and a start
    share: float = 1  # of --events, where one event draws many decisions
    released: bool = False  # whether the release is measured on it too
    flags: tuple = ()


@dataclass
class Trial:
    site: object
    worker: object
    figures: dict = field(default_factory=lambda: defaultdict(list))


def kinds(total):
    amount, capped = amount_for(total, BUDGETS), {"max_weight": 2}
    paced = knapsacks(BUDGETS, amount, pace=True, period="day", **capped)
    bidders, sellers = knapsacks(BUDGETS, amount, kind="auction", **capped), workloads.sales(BUDGETS, confirm=True)

    def among(budgets, events):
        return lambda count, start: events(count, budgets, start)

    return [
        Workload("items", knapsacks(BUDGETS, amount), among(BUDGETS, items), released=True),
        Workload("paced items", paced, among(BUDGETS, items), released=True),
        Workload("auctions and outcomes", bidders, among(BUDGETS, workloads.auctions), released=True),
        Workload("orders and fills", sellers, workloads.Venue(sellers, total).events),
        Workload(_TEN_OF_TEN, workloads.rival_campaigns(10), among(10, workloads.auctions_naming_ten), 0.1),
        Workload(_TEN_OF_MANY, workloads.rival_campaigns(BUDGETS), among(BUDGETS, workloads.auctions_naming_ten), 0.1),
    ]


def shapes(total, many_budgets):
    def plain(name, budgets, **options):
        tables = knapsacks(budgets, amount_for(total, budgets))
        return Workload(name, tables, lambda count, start: items(count, budgets, start), **options)

    return [
        plain("items", BUDGETS),
        plain("items, --processes 2", BUDGETS, flags=("--processes", 2)),
        plain(f"items, {many_budgets:,} budgets", many_budgets),
        plain("items, one stream", 1),
        Workload("one price stream, 1,000 budgets", workloads.sales(BUDGETS, stream="fx"), workloads.prices, 0.001),
    ]


def _start(stack, kafka, workload, env):
    site = stack.enter_context(rig.fresh_site(kafka, env))
    rig.apply(site, workload.budgets)
    return Trial(site, rig.start_worker(site, workload.budgets, *workload.flags))


def _take_turn(trial, records):
    before = trial.worker.metrics()
    seconds, cpu = rig.drain_worker(trial.site, trial.worker, records)
    after = trial.worker.metrics()
    decisions, dead = (
        rig.counter(after, name) - rig.counter(before, name) for name in ("decisions_total", "dead_letters_total")
    )
    assert not dead, f"{dead} events were dead letters, such as {trial.site.read('dead-letters')[0]}"
    return {"rate": decisions / seconds, "decision": 1e6 * cpu / decisions, "event": 1e6 * cpu / len(records)}


def compare(kafka, cases, count, runs):
    """Prints a row for each workload, and returns each one's figures. The first is the plain items."""
    with ExitStack() as stack:
        trials = defaultdict(dict)
        for case in cases:
            try:
                trials[case.name]["now"] = _start(stack, kafka, case, None)
            except AssertionError as error:
                print(f"{case.name}: not measured: {str(error).strip().splitlines()[0]}\n")
            if case.released:
                trials[case.name][builds.RELEASE] = _start(stack, kafka, case, builds.release())
        for round in range(runs + 1):
            for case in in_turn((each for each in cases if each.name in trials), round):
                share = max(2, int(count * case.share))
                records = rig.encoded(case.events(share, round * share))
                for version in in_turn(trials[case.name], round):
                    trial = trials[case.name][version]
                    figures = _take_turn(trial, records)
                    print(f"round {round}: {case.name}, {version}: {figures}", file=sys.stderr)
                    for key, value in figures.items() if round else ():
                        trial.figures[key].append(value)
        for trial in (trial for versions in trials.values() for trial in versions.values()):
            trial.figures["memory"] = [rig.memory_mb(trial.worker.process.pid)]
            trial.worker.stop()
            trial.figures["restore memory"] = [endurance.restore(trial.site)[1]]
    print(f"{runs} rounds of {count:,} events: the median (the least to the greatest)\n")
    _print_costs(trials)
    return {name: versions["now"].figures for name, versions in trials.items()}


def _print_costs(trials):
    plain, rows = trials["items"]["now"].figures, []
    for name, versions in trials.items():
        now, old = versions["now"].figures, getattr(versions.get(builds.RELEASE), "figures", None)
        memory = [
            f"{now[key][0]:.0f}" + (f" ({old[key][0]:.0f})" if old else "") for key in ("memory", "restore memory")
        ]
        costs = [spread(now["decision"], "{:.1f}"), ratio(now["decision"], plain["decision"])]
        against_release = ratio(now["decision"], old["decision"]) if old else ""
        rows.append([name, spread(now["rate"], "{:,.0f}"), *costs, against_release, *memory])
    header = ["workload", "decisions/s", "CPU µs a decision", "times an item's", f"times {builds.RELEASE}'s"]
    print_table([*header, f"peak MB ({builds.RELEASE})", f"in a restore ({builds.RELEASE})"], rows)


def print_cost_of_rivals(figures):
    if {_TEN_OF_TEN, _TEN_OF_MANY} <= figures.keys():
        # An auction and its outcome are two events.
        costs = {name: [2 * each for each in figures[name]["event"]] for name in (_TEN_OF_TEN, _TEN_OF_MANY)}
        rows = [[name, spread(cost, "{:.1f}"), ratio(cost, costs[_TEN_OF_TEN])] for name, cost in costs.items()]
        print_table(["workload", "CPU µs an auction with its outcome", "times 10 of 10"], rows)


def restores(kafka, budgets, count, runs):
    """Each version restores, before any compaction, what it has itself written for the same events."""
    case = Workload("items", knapsacks(budgets, amount_for(count, budgets)), None)
    records, sites, found = rig.encoded(items(count, budgets)), {}, defaultdict(list)
    with ExitStack() as stack:
        for version, env in (("now", None), (builds.RELEASE, builds.release())):
            trial = _start(stack, kafka, case, env)
            _take_turn(trial, records)
            trial.worker.stop()
            sites[version] = trial.site
        for round in range(runs):
            for version in in_turn(sites, round):
                found[version].append(endurance.restore(sites[version]))
    (seconds, memory), (old_seconds, old_memory) = (list(zip(*found[version], strict=True)) for version in sites)
    print_table(
        [f"a restore of {budgets:,} budgets after {count:,} events", "now", builds.RELEASE, "ratio"],
        [
            ["seconds", spread(seconds, "{:.1f}"), spread(old_seconds, "{:.1f}"), ratio(seconds, old_seconds)],
            ["peak MB", spread(memory, "{:.0f}"), spread(old_memory, "{:.0f}"), ratio(memory, old_memory)],
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000, help="in each round's backlog")
    parser.add_argument("--runs", type=int, default=3, help="rounds that count")
    parser.add_argument("--many-budgets", type=int, default=100_000)
    parser.add_argument("--restore-events", type=int, default=2_000_000)
    parser.add_argument("--backlogs", type=int, default=10, help="in an endurance run")
    sections = {
        "kinds": lambda: print_cost_of_rivals(compare(kafka, kinds(total), options.events, options.runs)),
        "restore": lambda: restores(kafka, options.many_budgets, options.restore_events, options.runs),
        "shapes": lambda: compare(kafka, shapes(total, options.many_budgets), options.events, options.runs),
        "endurance": lambda: endurance.report(kafka, options.backlogs, options.events, options.many_budgets),
    }
    parser.add_argument("--only", action="append", choices=sections, help="may be repeated")
    options = parser.parse_args()
    total = options.events * (options.runs + 1)
    print(f"{builds.RELEASE} is {rig.build_kind(builds.release())}")
    with rig.broker() as kafka:
        for name in options.only or sections:
            started = time.monotonic()
            sections[name]()
            print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
