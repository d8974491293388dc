"""State that would only grow: deleted budgets, and leases that are never reported."""

import json

import pytest

from stream_alloc.core import limits
from stream_alloc.core.partition import restore
from stream_alloc.core.records.commands import Command
from stream_alloc.moving.regrouping import first_records, regroup
from tests.support.maths import DAY, MONDAY
from tests.support.recording import Player

ITEMS = {"kind": "knapsack", "stream": "s", "amount": 100, "step": 1, "low": 1, "high": 10}
AUCTIONS = ITEMS | {"kind": "auction", "max_weight": 1, "max_lease": 1, "period": "hour"}


def command(player, name, revision, table, now=MONDAY):
    made = player.play(now, Command(name, "s", revision, table, purge=table is None).encode().decode())
    return [each.get("message", "applied") for each in made["notices"]] + [
        each["reason"] for each in made["dead_letters"]
    ]


def send(player, now=MONDAY, **event):
    made = player.play(now, json.dumps({"stream": "s"} | event))
    return {each.get("budget"): each["reason"] for each in made["decisions"] + made["dead_letters"]}


def stored_bytes(player):
    player.store()
    return sum(len(key) + len(value) for key, value in player.stored.items() if value)


def test_a_purged_budget_keeps_its_revision_seq_and_spend_in_a_hundred_bytes_and_never_starts_again():
    player = Player()
    for number in range(200):
        command(player, f"b{number}", 1, ITEMS | {"pace": True, "period": "day", "max_weight": 5})
        send(player, value=50, weight=5)
        if number % 2:
            player.store()
        assert command(player, f"b{number}", 2, None) == ["applied"]
    assert stored_bytes(player) < 200 * 100
    player = Player(player.store())
    assert player.partition.router.purged_status()[7] == {
        "budget": "b7",
        "revision": 2,
        "seq": 1,
        "spent_all_windows": "5",
    }
    assert [command(player, "b7", revision, ITEMS) for revision in (1, 2)] == [["replayed_command"]] * 2
    assert "was purged" in command(player, "b7", 3, ITEMS)[0]
    assert command(player, "b7", 4, None) == ["applied"]
    assert command(Player(player.store()), "b7", 4, None) == ["replayed_command"]
    assert send(player, value=50, weight=5) == {None: "no_budget"}


@pytest.mark.parametrize("moves", [False, True])
def test_the_others_on_its_stream_keep_their_ids_and_their_order(moves):
    player, names = Player(), [f"b{number}" for number in (9, 8, 7, 6, 5, 4, 3)]
    for name in names:
        command(player, name, 1, ITEMS | {"paused": name == "b5"})
    send(player, id="x", value=10, weight=1)
    player.store()
    for name, revision, table in (("b9", 2, None), ("b7", 2, None), ("b5", 2, ITEMS), ("new", 1, ITEMS)):
        command(player, name, revision, table)
    player = Player(player.store())
    if moves:
        [moved] = regroup([player.partition], 1).partitions
        player.partition = restore.restore(0, dict(first_records(moved, "other", 0)))
    reasons = dict.fromkeys(("b8", "b6", "b5", "b4", "b3", "new"), "duplicate")
    reasons |= dict.fromkeys(("b5", "new"), "above_threshold")
    assert list(send(player, id="x", value=10, weight=1).items()) == list(reasons.items())
    assert command(player, "b9", 1, ITEMS) == ["replayed_command"]


def test_a_budget_whose_money_may_still_move_is_not_purged():
    player, later = Player(), MONDAY + 2 * DAY
    command(player, "c", 1, AUCTIONS)
    send(player, type="lease", budget="c", id="l", amount=1)
    assert "open" in command(player, "c", 2, None, later)[0]
    send(player, type="usage", budget="c", id="l", spent=1, final=True)
    assert "late reports" in command(player, "c", 2, None, MONDAY + DAY)[0]
    assert player.status(later)[0]["state"] == "active"
    assert command(player, "c", 2, None, later) == ["applied"]
    for each in (player, Player(player.store())):
        assert send(each, later, type="win", id="x", cost=1) == {None: "no_budget"}


def test_unreported_leases_stop_growing_at_their_limit(monkeypatch):
    monkeypatch.setattr(limits, "OPEN_LEASES", 20)
    player, sizes = Player(), []
    command(player, "c", 1, AUCTIONS)
    for hour in range(200):
        reason = send(player, MONDAY + hour * DAY // 24, type="lease", budget="c", id=str(hour), amount=1)["c"]
        assert reason == ("granted" if hour < 20 else "too_many_leases")
        sizes.append(stored_bytes(player))
    assert sizes[-1] < 1.02 * sizes[60]


def test_a_pool_does_not_bring_back_the_state_of_a_purged_campaign():
    player, later = Player(), MONDAY + 2 * DAY
    command(player, "pool", 1, ITEMS | {"kind": "pool"})
    command(player, "gone", 1, AUCTIONS | {"parent": "pool"})
    assert send(player, type="auction", id="a", value=9) == {"gone": "at_threshold"}
    send(player, type="loss", id="a")
    command(player, "other", 1, AUCTIONS | {"parent": "pool"})
    assert command(player, "gone", 2, None, later) == ["applied"]
    player.store()
    send(player, later, type="auction", id="b", value=9)
    player.store()
    assert [key for key, value in player.stored.items() if value and key.endswith(b"/gone")] == [b"x/gone"]
