"""The way back from a record that a broker stamped a year ahead. It forgets no money."""

import json

import pytest

from stream_alloc.core.records.commands import Command
from stream_alloc.core.times import format_rfc3339
from stream_alloc.monitoring.problems import problems_of
from tests.support.maths import DAY, MONDAY
from tests.support.recording import Player

HOUR = DAY // 24
NOON = MONDAY + 12 * HOUR
WRONG = NOON + 365 * DAY
ITEMS = {"kind": "knapsack", "amount": 100, "step": 1, "low": 1, "high": 10, "period": "day"}
AUCTIONS = ITEMS | {"kind": "auction", "max_weight": 10, "max_lease": 10}
SALE = {"kind": "sell", "amount": 100, "step": 1, "low": 100, "high": 200}


class Budget:
    """Restored from its stored state after every record."""

    def __init__(self, table):
        self.player, self.table, self.revision = Player(), table, 0
        self.command(NOON - HOUR)

    def command(self, arrived, **options):
        self.revision += 1
        return self.play(arrived, Command("b", "b", self.revision, self.table, **options).encode().decode())

    def rewind(self, now=NOON + HOUR):
        return self.command(now, rewind=now)

    def play(self, arrived, value):
        made = self.player.play(arrived, value)
        self.player = Player(self.player.store())
        return made

    def send(self, arrived, **event):
        return self.play(arrived, json.dumps({"stream": "b"} | event))["decisions"][-1]

    def spend(self, arrived, weight):
        return self.send(arrived, value=10 * weight, weight=weight)

    def status(self, now):
        [status] = self.player.status(now)
        return status

    def problems(self, now):
        return list(problems_of(self.status(now), now))


def test_a_daily_budget_reports_the_problem_and_comes_back_with_all_that_it_spent():
    budget = Budget(ITEMS)
    budget.spend(NOON, 30)
    budget.spend(WRONG, 50)
    assert budget.spend(NOON + 1, 1)["reason"] == "window_closed"
    assert budget.problems(NOON) == ["clock_ahead"]
    assert [each["type"] for each in budget.rewind()["notices"]] == ["window_closed", "command_applied"]
    assert budget.problems(NOON + HOUR) == []
    assert [budget.spend(NOON + HOUR, weight)["reason"] for weight in (21, 20)] == ["does_not_fit", "above_threshold"]
    for day in (NOON + DAY, WRONG):
        assert budget.spend(day, 100)["spent"] == "100"
    assert budget.status(WRONG)["spent_all_windows"] == "300"


def test_a_rewind_on_a_later_day_charges_that_day():
    budget = Budget(ITEMS)
    budget.spend(NOON, 30)
    budget.spend(WRONG, 50)
    budget.spend(WRONG + DAY, 20)
    budget.rewind(NOON + 2 * DAY)
    assert [budget.spend(NOON + day * DAY, 1)["spent"] for day in (2, 3)] == ["71", "1"]


def test_what_is_spent_before_the_start_counts_against_the_first_window():
    budget = Budget(ITEMS | {"starts": format_rfc3339(MONDAY + 2 * DAY)})
    budget.spend(WRONG, 50)
    budget.rewind()
    assert budget.spend(NOON + HOUR, 1)["reason"] == "before_window"
    assert [budget.spend(NOON + day * DAY, 1)["spent"] for day in (2, 3)] == ["51", "1"]


@pytest.mark.parametrize(("arrived", "sent"), [(WRONG, NOON), (NOON, WRONG), (WRONG - HOUR, WRONG - HOUR)])
def test_it_takes_both_clocks_to_say_that_a_budget_is_over_an_hour_ahead(arrived, sent):
    budget = Budget(ITEMS)
    budget.spend(WRONG, 50)
    budget.command(arrived, rewind=sent)
    assert budget.spend(WRONG, 1)["spent"] == "51"
    assert budget.problems(NOON) == ["clock_ahead"]


def test_an_old_rewind_cannot_be_replayed():
    budget = Budget(ITEMS)
    budget.rewind()
    budget.spend(WRONG, 50)
    budget.revision -= 1
    assert [each["reason"] for each in budget.rewind()["dead_letters"]] == ["replayed_command"]
    assert budget.problems(NOON) == ["clock_ahead"]


def test_bids_and_leases_of_the_future_are_held_and_settled_in_the_present():
    budget = Budget(AUCTIONS | {"pace": True})
    budget.send(NOON, type="auction", id="expired", value=100)
    for identity in ("won", "silent", "lost"):
        assert budget.send(WRONG, type="auction", id=identity, value=100)["amount"] == "10"
    budget.send(WRONG, type="loss", id="lost")
    leased = int(budget.send(WRONG, type="lease", budget="b", id="l", amount=10)["amount"])
    budget.rewind()
    assert budget.status(NOON + HOUR)["reserved"] == str(20 + leased)
    for identity, cost in (("won", 1), ("expired", 2), ("lost", 4)):
        budget.send(NOON + HOUR, type="win", id=identity, cost=cost)
    budget.send(NOON + 2 * HOUR, type="usage", budget="b", id="l", spent=8, final=True)
    assert {"spent": "15", "reserved": "0", "open_bids": 0}.items() <= budget.status(NOON + 2 * HOUR).items()
    assert budget.send(NOON + DAY, type="auction", id="tomorrow", value=100)["spent"] == "0"


def test_a_single_window_runs_again_with_what_it_has_left():
    budget = Budget(SALE | {"ends": format_rfc3339(NOON + DAY), "max_age": "1h"})
    first = int(budget.send(NOON, price=150)["amount"])
    assert budget.send(WRONG, price=150)["reason"] == "window_closed"
    budget.rewind()
    assert int(budget.send(NOON + HOUR, price=200)["amount"]) == 100 - first
    assert budget.status(NOON + HOUR)["ratio_floor"] is None


def test_a_trades_safeguards_come_back_too():
    budget = Budget(SALE | {"max_age": "1h", "confirm": True, "retry_after": "1s"})
    order = budget.send(WRONG, price=150)["seq"]
    budget.send(WRONG, type="fill", budget="b", order=order, filled=0, final=True)
    assert budget.send(NOON, price=200)["reason"] == "stale"
    budget.rewind()
    assert budget.send(NOON + HOUR, price=200)["amount"] == "100"


def test_a_purchase_does_not_get_its_max_cost_again():
    budget = Budget(SALE | {"kind": "buy", "period": "day", "max_cost": 2000})
    assert budget.send(NOON, price=100)["amount"] == "20"
    budget.send(WRONG, price=200)
    budget.rewind()
    assert [budget.send(now, price=100)["amount"] for now in (NOON + HOUR, NOON + DAY)] == ["0", "20"]


def test_one_window_of_the_future_does_not_pay_for_anothers_late_report():
    budget = Budget(SALE | {"period": "day", "confirm": True})
    first, second = [budget.send(WRONG + days * DAY, price=200)["seq"] for days in (0, 1)]
    budget.rewind()
    budget.send(NOON + HOUR, type="fill", budget="b", order=first, filled=30, price=200, final=True)
    last = budget.send(NOON + HOUR, type="fill", budget="b", order=second, filled=20, price=200, final=True)
    assert (last["spent"], last["reserved"], budget.status(NOON + HOUR)["spent"]) == ("20", "0", "50")
