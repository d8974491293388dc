from benchmarks.latency import summarise
from benchmarks.rounds import ratio

RATE, COUNT = 5000, 15_000


def test_a_contender_that_serves_less_than_is_offered_does_not_keep_up():
    served = 0.9 * RATE
    assert not summarise([number / served - number / RATE for number in range(COUNT)], RATE).kept_up


def test_nor_does_one_that_stays_far_behind():
    assert not summarise([1.3] * COUNT, RATE).kept_up


def test_a_stall_that_passes_counts_as_latency():
    # Nothing is served for the 0.3 s from event 12,000 on, and then all that waited at once.
    delays = [0.02 + (13_500 - number) / RATE if 12_000 <= number < 13_500 else 0.02 for number in range(COUNT)]
    found = summarise(delays, RATE)
    assert (found.kept_up, round(found.median), round(found.p99)) == (True, 20, 290)


def test_ratios_are_taken_within_each_round():
    assert ratio([2, 30, 8], [1, 10, 8]) == "2.00 (1.00 to 3.00)"
