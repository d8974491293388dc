"""The last release itself paces a while on a real Kafka, and this one goes on from there."""

import random

import pytest

from benchmarks import builds
from tests.moving.test_upgrade import position
from tests.support.maths import MONDAY
from tests.support.services import wait_for
from tests.support.workload import disorderly_events, every_kind


@pytest.mark.long
def test_audit_passes_what_the_earlier_pacer_decided(site):
    events = list(disorderly_events(random.Random(1), 3000, 2000, start=MONDAY))
    ours, site.env = site.env, site.env | builds.release()
    site.apply(every_kind(), "--partitions", 1)
    for part in (events[:1500], events[1500:]):
        worker = site.worker()
        site.produce(part)
        wait_for(lambda: site.records("state") and position(site) > site.records("events")[-1].offset(), seconds=200)
        worker.stop()
        site.env = ours
        findings = site.audit()
        assert findings["difference"] is None
        assert findings["decisions"] == len(site.read())
    assert "another release decided the events before offset" in findings["unchecked"][0]
    assert sum(each["budget"] == "paced" and each["action"] == "accept" for each in site.read()) > 20
