"""Inputs on which the fuzzer once found a fault, and its seeds, so that the harnesses keep working."""

import pytest

from tests.fuzz import batches, dates, messages, tables

FINDINGS = [
    (dates, b"Time (UTC+24:00)\n2024-01-15 10:00\0"),
    (dates, b"Hour Ending\n812040040333000\0"),
]


@pytest.mark.parametrize(("parser", "data"), FINDINGS, ids=range(len(FINDINGS)))
def test_a_finding_stays_mended(parser, data):
    parser.check(data)


@pytest.mark.parametrize("parser", [batches, dates, messages, tables], ids=lambda parser: parser.__name__)
def test_a_sample_of_the_seeds_passes(parser):
    for seed in list(parser.seeds())[::7]:
        parser.check(seed)
