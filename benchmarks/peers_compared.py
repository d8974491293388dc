"""The worker beside Kafka Streams, Quix Streams, Flechtwerk and a bare copy loop, and then beside its last release.

Every contender is started once and takes its turn in each round. A first round warms them and the broker, and is
not counted. Needs Linux, git, a JDK and Maven, and for Flechtwerk Python 3.13.
"""

import argparse
import statistics
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

from benchmarks import builds, kinds, rig, workloads
from benchmarks.contenders import CONTENDERS, OURS, available, started
from benchmarks.latency import latency
from benchmarks.rig import print_table
from benchmarks.rounds import in_turn, ratio, spread
from benchmarks.workloads import BUDGETS

_WARM_SECONDS = 0.5
_QUIET_RATE = 10
_IDLE_SECONDS = 4


class Comparison:
    def __init__(self, running):
        self.running = running
        self.figures = {contender: defaultdict(list) for contender in running}
        self._offered = 0

    def warm_up(self, count):
        for done in range(max(each.warmups for each in self.running)):
            self.throughput(count, round=0, among=[each for each in self.running if each.warmups > done])

    def throughput(self, count, round, among=None):
        items, records = self._next_items(count)
        for contender in in_turn(among or self.running, round):
            share = int(count * contender.share)
            seconds, cpu = self.running[contender].drain(records[:share])
            self.running[contender].expect(items[:share])
            self._note(contender, round, per_second=share / seconds, per_cpu_second=share / cpu)

    def latency(self, name, rate, seconds, round):
        items, records = self._next_items(int(rate * (_WARM_SECONDS + seconds)))
        for contender in in_turn(self.running, round):
            self._note(contender, round, **{name: latency(self.running[contender].site, records, rate, _WARM_SECONDS)})
            self.running[contender].expect(items)

    def at_rest(self):
        before = {contender: rig.cpu_seconds(each.pid) for contender, each in self.running.items()}
        time.sleep(_IDLE_SECONDS)
        for contender, each in self.running.items():
            idle = (rig.cpu_seconds(each.pid) - before[contender]) / _IDLE_SECONDS
            self._note(contender, round=1, idle=idle, memory=rig.memory_mb(each.pid))

    def _next_items(self, count):
        items = list(workloads.items(count, BUDGETS, self._offered))
        self._offered += count
        return items, rig.encoded(items)

    def _note(self, contender, round, **figures):
        print(f"round {round}: {contender.name}: {figures}", file=sys.stderr)
        for key, value in figures.items() if round else ():
            self.figures[contender][key].append(value)


def _delays(rounds, field):
    if behind := sum(not each.kept_up for each in rounds):
        return f"can't keep up ({behind} of {len(rounds)} rounds)"
    return spread([getattr(each, field) for each in rounds], "{:.0f}")


def _p99_ratio(ours, theirs):
    if not all(each.kept_up for each in ours + theirs):
        return "can't keep up"
    lower = sum(one.p99 < other.p99 for one, other in zip(ours, theirs, strict=True))
    return f"{ratio([each.p99 for each in ours], [each.p99 for each in theirs])}; lower in {lower} of {len(ours)}"


def report(figures, rate):
    columns = {
        "events/s": lambda each: f"{statistics.median(each['per_second']):,.0f}",
        "events per CPU-second": lambda each: spread(each["per_cpu_second"], "{:,.0f}"),
        "peak MB": lambda each: spread(each["memory"], "{:.0f}"),
        f"{rate:,}/s median, ms": lambda each: _delays(each["busy"], "median"),
        f"{rate:,}/s p99, ms": lambda each: _delays(each["busy"], "p99"),
        f"{_QUIET_RATE}/s median, ms": lambda each: _delays(each["quiet"], "median"),
        "idle CPU": lambda each: spread(each["idle"], "{:.1%}"),
    }
    print_table(
        ["contender, commit interval", *columns],
        ([contender.name, *(cell(each) for cell in columns.values())] for contender, each in figures.items()),
    )
    (first, ours), *others = figures.items()
    rows = [
        [
            contender.name,
            ratio(ours["per_cpu_second"], theirs["per_cpu_second"]),
            ratio(ours["per_second"], theirs["per_second"]),
            _p99_ratio(ours["busy"], theirs["busy"]),
        ]
        for contender, theirs in others
    ]
    print_table([f"{first.product} divided by", "events per CPU-second", "events/s", f"{rate:,}/s p99"], rows)


def beside_peers(kafka, contenders, options):
    with ExitStack() as stack:
        running = {}
        for contender in contenders:
            offered = (options.runs + contender.warmups) * (
                options.events * contender.share + options.rate * options.seconds
            )
            amount = workloads.amount_for(int(offered), BUDGETS)
            running[contender] = stack.enter_context(started(kafka, contender, amount))
        comparison = Comparison(running)
        comparison.warm_up(options.events)
        comparison.latency("busy", options.rate, options.seconds, round=0)
        for round in range(1, options.runs + 1):
            comparison.throughput(options.events, round)
            comparison.latency("busy", options.rate, options.seconds, round)
        comparison.latency("quiet", _QUIET_RATE, max(1, options.seconds / 2), round=1)
        comparison.at_rest()
        print(f"{options.runs} rounds of {options.events:,} events: the median (the least to the greatest)\n")
        report(comparison.figures, options.rate)
        wrong = {each.name: running[each].wrong_budgets()[:3] for each in contenders if each.decides}
    assert not any(wrong.values()), f"these decided against the rule: {wrong}"
    print("Every contender that decides ended with the count and the spending that the rule gives, in every budget.")


def main():
    others = [*dict.fromkeys(each.product for each in CONTENDERS if each.command), builds.RELEASE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000, help="in each round's backlog")
    parser.add_argument("--runs", type=int, default=5, help="rounds that count")
    parser.add_argument("--seconds", type=float, default=8, help="of each latency measurement")
    parser.add_argument("--rate", type=int, default=5000, help="events a second offered for the latency")
    parser.add_argument("--only", action="append", choices=others, help=f"beside {OURS}; may be repeated")
    parser.add_argument("--kind", choices=("items", "auctions", "orders"), help="the only one, beside the release")
    options = parser.parse_args()
    wanted = options.only or others
    contenders = available([OURS, *wanted])
    with rig.broker() as kafka, ExitStack() as stack:
        if len(contenders) > 1:
            beside_peers(kafka, contenders, options)
        if builds.RELEASE in wanted:
            kinds.beside_release(stack, kafka, options.events, options.runs, options.kind)


if __name__ == "__main__":
    main()
