"""Pacing in a market that moves, beside the last release and other pacers. It needs the logs in ../shared/data.

python -m benchmarks.moving_market [--tuning] [pacers] [auctions] [targets]
"""

import json
import os
import subprocess
import sys
from functools import cache
from statistics import fmean

from benchmarks import builds
from benchmarks.market_days import WAYS, play, read_days
from benchmarks.other_pacers import PACERS, lessons
from benchmarks.rig import print_table
from tests.support.maths import fractional_optimum
from tests.support.pacing import best_on_target
from tests.support.shared import shared_file

AMOUNTS = {0: 290, 9: 200, 14: 475, 23: 410, 35: 355, 44: 480}
TUNING = (0, 9)
KEPT_ASIDE = (14, 23, 35, 44)
TARGETS = (1, 1.5)


def path_of(advertiser):
    return shared_file(f"auctionnet/advertiser-{advertiser}.csv.gz")


@cache
def days_of(advertiser):
    return read_days(path_of(advertiser))


@cache
def lessons_of(advertiser):
    return lessons(days_of(advertiser), AMOUNTS[advertiser])


@cache
def best_values(advertiser, target):
    """Of each day but the first: the fractional optimum, or the best fixed multiplier that meets the target."""
    days, amount = [[offer[1:] for offer in day] for day in days_of(advertiser)[1:]], AMOUNTS[advertiser]
    return [best_on_target(day, amount, target) if target else fractional_optimum(day, amount) for day in days]


def ours(way, target=None):
    return lambda advertiser: list(play(days_of(advertiser), AMOUNTS[advertiser], way, target))[1:]


def released(way):
    def results(advertiser):
        command = [
            sys.executable,
            "-P",
            "benchmarks/market_days.py",
            path_of(advertiser),
            str(AMOUNTS[advertiser]),
            way,
        ]
        return json.loads(subprocess.check_output(command, env=os.environ | builds.release()))[1:]

    return results


def other(pacer, setting):
    return lambda advertiser: [pacer(*lesson, AMOUNTS[advertiser], setting) for lesson in lessons_of(advertiser)]


def scores(contender, advertiser, target=None):
    """For each day, the share of the best, the share of the amount that was spent, and the return on it."""
    days = zip(contender(advertiser), best_values(advertiser, target), strict=True)
    return [
        (gained / best if best else 1.0, spent / AMOUNTS[advertiser], gained / spent if spent else float("inf"))
        for (gained, spent), best in days
    ]


def tuned(pacer, settings):
    def mean_share(setting):
        return fmean(day[0] for advertiser in TUNING for day in scores(other(pacer, setting), advertiser))

    return max(settings, key=mean_share)


def compare(contenders, advertisers, target=None):
    rows = []
    for name, contender in contenders.items():
        by_advertiser = [scores(contender, advertiser, target) for advertiser in advertisers]
        shares, spent, returns = zip(*(day for days in by_advertiser for day in days), strict=True)
        means = [fmean(day[0] for day in days) for days in by_advertiser]
        figures = (fmean(shares), *means, min(shares))
        rows.append([name, *(f"{each:.3f}" for each in figures), f"{fmean(spent):.2%}", f"{min(returns):.4f}"])
    print_table(["", "mean", *map(str, advertisers), "worst day", "spent", "lowest return"], rows)


def pacers(advertisers):
    contenders = {"items": ours("items"), f"items, {builds.RELEASE}": released("items")}
    for name, (pacer, settings) in PACERS.items():
        setting = tuned(pacer, settings)
        contenders[f"{name}, {setting}"] = other(pacer, setting)
    compare(contenders, advertisers)


def auctions(advertisers):
    for way in WAYS[1:]:
        compare({way: ours(way), f"{way}, {builds.RELEASE}": released(way)}, advertisers)


def targets(advertisers):
    for target in TARGETS:
        compare({f"{way}, target {target}": ours(way, target) for way in WAYS}, advertisers, target)


if __name__ == "__main__":
    parts = (pacers, auctions, targets)
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        part(TUNING if "--tuning" in sys.argv else KEPT_ASIDE)
