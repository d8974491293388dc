import asyncio

import pytest

from stream_alloc.bidder.leased_budget import LeasedBudget
from stream_alloc.core.bidding import campaigns
from stream_alloc.kafka.log import LogError
from tests.bidder.faults import LEASE_TIME, Site, under_faults
from tests.support.maths import patches_the_core


@pytest.mark.slow
def test_the_bill_stays_within_the_amount_and_the_ledger_equals_it():
    statuses = []
    for seed in range(10):
        print(f"replay with: python -m tests.bidder.faults 1 {seed}")
        statuses.append(Site(seed).run(under_faults))
    assert sum(status["utilization"] > 0.8 for status in statuses) >= 5  # or the amount would be no limit
    assert sum(status["ratio_floor"] is not None for status in statuses) >= 1


def some_seed_fails():
    with pytest.raises(AssertionError):
        for seed in range(20):
            Site(seed, amount=40, high=1.2, pace=False).run(under_faults)


@patches_the_core
def test_the_checks_fail_if_bids_hold_nothing(monkeypatch):
    hold = LeasedBudget._hold

    def without_holding(leased, key, lease, bid, now):
        lease.free += bid[0]
        return hold(leased, key, lease, bid, now)

    monkeypatch.setattr(LeasedBudget, "_hold", without_holding)
    some_seed_fails()


@patches_the_core
def test_the_checks_fail_if_reported_wins_are_forgotten(monkeypatch):
    monkeypatch.setattr(campaigns, "LEASED", "?")
    some_seed_fails()


@pytest.mark.parametrize(("outage", "goes_on"), [(0.55 * LEASE_TIME, True), (1.1 * LEASE_TIME, False)])
@pytest.mark.parametrize("moment", [4, 4.33, 4.66])
def test_bidding_goes_on_through_a_failover_that_lease_time_covers(moment, outage, goes_on):
    async def failover(site):
        await site.trade(moment)
        site.workers[-1].kill()
        site.loop.call_later(outage, site.new_worker)
        await site.trade(outage + 2)
        return [each.bidder.counts("b") for each in site.bidders]

    counts = Site(1, amount=5000, max_lease=100, pace=False).run(failover)
    assert (sum(each["no_lease"] + each["no_money"] for each in counts) == 0) == goes_on


def test_leaving_while_the_broker_is_away_says_what_was_not_sent():
    async def leave(site):
        bidder = site.bidders[0].bidder
        site.log.away_until = 900
        bidder.win("b", "a", bidder.bid("b", "a", 1.0))
        with pytest.raises(LogError, match="1 event did not reach Kafka and went to the log: simulated: away"):
            await bidder.__aexit__()

    Site(1).run(leave)


def test_leaving_waits_for_the_outcome_of_an_open_bid():
    async def leave(site):
        bidder = site.bidders[0].bidder
        assert bidder.bid("b", "a", 1.0) == 1
        site.loop.call_later(1, bidder.win, "b", "a", "0.40")
        await asyncio.gather(*(each.bidder.__aexit__() for each in site.bidders))
        return await site.status()

    status = Site(1, pace=False).run(leave)
    assert (status["spent"], status["reserved"], status["alg"]) == ("0.40", "0.00", 1.0)
