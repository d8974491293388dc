"""What each kind of event costs the worker, alone or beside its last release.

Each workload has one worker that lives through all rounds. A first round warms it, and is not counted.
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from benchmarks import builds, rig, workloads
from benchmarks.rounds import in_turn, ratio, spread
from benchmarks.workloads import BUDGETS, amount_for, items, knapsacks


@dataclass(frozen=True)
class Workload:
    name: str
    budgets: dict
    events: Callable  # of a count and a start
    share: float = 1  # of --events, where one event draws many decisions
    flags: tuple = ()


@dataclass
class Trial:
    site: object
    worker: object
    figures: dict = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def start(cls, stack, kafka, workload, env=None):
        site = stack.enter_context(rig.fresh_site(kafka, env))
        rig.apply(site, workload.budgets)
        return cls(site, rig.start_worker(site, workload.budgets, *workload.flags))

    def take_turn(self, records):
        before = self.worker.metrics()
        seconds, cpu = rig.drain_worker(self.site, self.worker, records)
        after = self.worker.metrics()
        decisions, dead = (
            rig.counter(after, name) - rig.counter(before, name) for name in ("decisions_total", "dead_letters_total")
        )
        assert not dead, f"{dead} events were dead letters, such as {self.site.read('dead-letters')[0]}"
        return {"rate": decisions / seconds, "decision": 1e6 * cpu / decisions, "event": 1e6 * cpu / len(records)}


def among(budgets, events):
    return lambda count, start: events(count, budgets, start)


def usual_kinds(total):
    """For `total` events in all rounds."""
    amount, sellers = amount_for(total, BUDGETS), workloads.sales(BUDGETS, confirm=True)
    bidders = knapsacks(BUDGETS, amount, kind="auction", max_weight=2, pace=True, period="day")
    return [
        Workload("items", knapsacks(BUDGETS, amount), among(BUDGETS, items)),
        Workload("paced auctions and outcomes", bidders, among(BUDGETS, workloads.through_a_day(total))),
        Workload("orders and fills", sellers, workloads.Venue(sellers, total).events),
    ]


def play(stack, kafka, cases, envs, count, runs):
    """For each workload's name, a trial in each of the environments. They take turns on the same events."""
    trials = {case.name: [Trial.start(stack, kafka, case, env) for env in envs] for case in cases}
    for round in range(runs + 1):
        for case in in_turn(cases, round):
            share = max(2, int(count * case.share))
            records = rig.encoded(case.events(share, round * share))
            for number, trial in in_turn(enumerate(trials[case.name]), round):
                figures = trial.take_turn(records)
                print(f"round {round}: {case.name}, worker {number}: {figures}", file=sys.stderr)
                for key, value in figures.items() if round else ():
                    trial.figures[key].append(value)
    print(f"{runs} rounds of {count:,} events: the median (the least to the greatest)\n")
    return trials


def beside_release(stack, kafka, count, runs, only=None):
    """`only` is a word in the names of the workloads that are wanted."""
    cases = [case for case in usual_kinds(count * (runs + 1)) if not only or only in case.name]
    release, rows = builds.release(), []
    for name, trials in play(stack, kafka, cases, [None, release], count, runs).items():
        now, old = ([1e6 / micros for micros in trial.figures["event"]] for trial in trials)
        rows.append([name, spread(now, "{:,.0f}"), spread(old, "{:,.0f}"), ratio(now, old)])
    rig.print_table(["events per CPU-second", "now", f"{builds.RELEASE}, {rig.build_kind(release)}", "ratio"], rows)
