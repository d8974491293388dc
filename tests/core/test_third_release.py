"""Every commit decides as cfa3c87 did, but for MENDS. The sample is a recording: never edit it."""

import lzma
from collections import defaultdict
from itertools import groupby

import pytest
from msgspec import json

from tests.support.playback import Mend, Playback
from tests.support.shared import ROOT


def has_had(difference, *keys):
    events = (*(event for event, _ in difference.earlier), difference.event)
    tables = [event["table"] for event in events if event.get("budget") == difference.budget and event.get("table")]
    return any(all(table.get(key) for key in keys) for table in tables)


def held_for(difference, *reasons):
    decisions = (each for _, made in difference.earlier for each in made["decisions"])
    return any(
        each["budget"] == difference.budget and each["reason"] in reasons
        for each in (*decisions, difference.then)
        if "reason" in each
    )


def differences_but_wording(difference):
    def is_reworded(key):
        return difference.then[key] == str(difference.now.get(key)).replace("not bought", "unsold")

    return {key for key in difference.fields if not is_reworded(key)}


def shows_its_result_otherwise(difference):
    """These may come together, in one status."""
    fields, then, now = differences_but_wording(difference), difference.then, difference.now
    if not difference.fields or difference.output == "decisions" or then.get("kind") not in ("sell", "buy"):
        return False
    if "max_cost" in (then["floor_note"] or "") or (
        difference.output == "status" and float(now["unsold"]) and now["floor_note"] == now["shortfall_note"]
    ):
        fields -= {"ratio_floor", "floor_note"} | ({"ratio"} if now["ratio"] is None else set())
    if (now["ratio_floor"] or 0) > (then["ratio_floor"] or 1):
        fields -= {"ratio_floor"}
    if has_had(difference, "finish", "limit_price") and (now["ratio"] or 0) <= (then["ratio"] or 0):
        fields -= {"best_price", "opt", "ratio", "ratio_floor"}
    return not fields


def followed_a_price_that_it_passed_over(difference):
    is_about_trust = "unconfirmed_since" in difference.fields or "unconfirmed" in (
        difference.then.get("reason"),
        difference.now.get("reason"),
    )
    return is_about_trust and held_for(difference, "market_closed", "window_closed", "paused", "finished")


def an_old_price_came_again(difference):
    prices = defaultdict(list)
    for event in (*(event for event, _ in difference.earlier), difference.event):
        if event.get("type") == "fill" and event["budget"] == difference.budget:
            prices[event["order"], float(event["filled"])].append(event.get("price"))
    return any(len(list(groupby(each))) > len(set(each)) for each in prices.values())


def assumed_wins_pass_the_total(difference):
    costs, last = {}, difference.event
    for event in (*(event for event, _ in difference.earlier), last):
        if event.get("type") == "usage" and (event["budget"], event["id"]) == (last.get("budget"), last.get("id")):
            costs |= {key: float(event["wins"][key]) for key in event.get("assumed_wins", ())}
    return bool(costs) and sum(costs.values()) > float(last["spent"])


def repeats_its_table(difference):
    tables = [event.get("table") for event, _ in difference.earlier if event.get("type") == "budget_command"]
    return "table" in difference.event and difference.event["table"] in tables[-1:]


def blamed_max_cost(difference):
    notes = difference.fields - {"ratio_floor"}
    if notes == {"floor_note"} and difference.then.get("type") == "command_applied":  # it had no floor left to end
        return "max_cost has kept it" in str(difference.earlier)
    return bool(notes) and all("note" in key and "max_cost" in (difference.then[key] or "") for key in notes)


def judges_its_auctions_otherwise(difference):
    """These may come together too."""
    fields, then, now = set(difference.fields), difference.then, difference.now
    if not fields or then.get("kind", "auction") not in ("auction", "knapsack"):
        return False
    if "OPT leaves out" in (now.get("opt_note") or ""):
        fields -= {"opt_note"}
    if then.get("unknown_costs") and now["opt"] <= then["opt"] * 1.001:
        fields -= {"opt", "ratio", "ratio_floor", "floor_note", "expected_utilization"}
    if then.get("type") == "command_applied" and has_had(difference, "target") and not now["floor_note"]:
        fields -= {"floor_note"}  # a bid that was lost at the target lies under it, and is no offer
    if then.get("shortfall_note") and now["shortfall_note"]:
        fields -= {"shortfall_note"}
    return not fields


# The one place for deliberate changes. Each explains a `Difference` as narrowly as it can, and has a test of its own:
#   Mend("A correction is published", lambda d: d.event.get("type") == "fill" and not d.then)
#   Mend("A note is reworded", lambda d: d.fields == {"floor_note"} and "weight" in d.then["floor_note"], lasts=False)
MENDS = [
    Mend(
        "A purchase is not unsold; a window that has ended short shows no result; a floor is at least L/U; "
        "a closing quote beyond the limit hides no later one from OPT",
        shows_its_result_otherwise,
        lasts=False,
    ),
    Mend(
        "A price beyond limit_price sets no bounds",
        lambda d: (
            has_had(d, "range_pct", "limit_price")
            and d.then.get("reason") == "beyond_limit"
            and d.fields == {"threshold"}
        ),
    ),
    Mend("Dust is finished", lambda d: (d.then.get("reason"), d.now.get("reason")) == ("below_minimum", "finished")),
    Mend("The jump filter follows prices that are passed over", followed_a_price_that_it_passed_over),
    Mend(
        "A corrected price is called so",
        lambda d: d.fields == {"reason"} and (d.then["reason"], d.now["reason"]) == ("duplicate", "corrected"),
        lasts=False,
    ),
    Mend("A corrected price is published", lambda d: not d.then and d.now.get("reason") == "corrected"),
    Mend("A report that comes again undoes no correction", an_old_price_came_again),
    Mend("A lease has spent at least its assumed wins", assumed_wins_pass_the_total),
    Mend("A report that went down is noticed", lambda d: d.now.get("type") == "report_went_down"),
    Mend(
        "A bill for a forgotten window counts towards total",
        lambda d: d.now.get("reason") == "billed" and "booked_to" in d.now,
    ),
    Mend(
        "The types of event are more",
        lambda d: d.fields == {"message"} and d.then["reason"] == "unknown_type",
        lasts=False,
    ),
    Mend(
        "A lost bid weighs a step more; OPT says what a rival took; a shortfall has its true cause",
        judges_its_auctions_otherwise,
        lasts=False,
    ),
    Mend(
        "A slot with no cost is booked at its share of the bid",
        lambda d: d.now.get("cost_assumed") and "value" in d.event and float(d.now["amount"]) < float(d.then["amount"]),
    ),
    Mend("An unchanged table changes nothing", repeats_its_table),
    Mend("max_cost is blamed only where it changed an order", blamed_max_cost, lasts=False),
]


@pytest.fixture(scope="module")
def runs():
    return json.decode(lzma.decompress((ROOT / "tests/samples/workload-cfa3c87.json.xz").read_bytes()))


def play_all(runs, play):
    """Returns how many outputs were compared. A failure shows the first runs that differ, and names the rest."""
    compared, failures = 0, {}
    for name, run in runs.items():
        try:
            compared += play(Playback(name, run, MENDS)).compared
        except AssertionError as error:
            failures[name] = str(error)
    if failures:
        shown = list(failures.values())[:3]
        pytest.fail("\n\n".join([*shown, f"{len(failures)} runs differ: {', '.join(failures)}"]), pytrace=False)
    return compared


def test_every_run_is_decided_as_it_was(runs):
    recorded = sum(len(records) for run in runs.values() for *_, made in run["steps"] for records in made.values())
    assert play_all(runs, Playback.from_the_start) > 0.8 * recorded, "the mends excuse too much"


def test_what_was_stored_opens_whole_and_decides_on_as_it_did(runs):
    assert play_all(runs, Playback.from_the_stored_state) > 8000


def test_a_difference_is_shown_unless_a_mend_explains_it(runs):
    run = json.decode(json.encode(runs["story 0"]))
    offset, made = next((offset, made) for offset, (*_, made) in enumerate(run["steps"]) if made["decisions"])
    del made["decisions"][0]["spent"]
    made["decisions"][0]["amount"] = "-1"
    with pytest.raises(AssertionError, match=rf"story 0, offset {offset}: .*\n  amount: '-1' then, .* now\nevent: "):
        Playback("story 0", run, MENDS).from_the_start()
    mend = Mend("Amounts were negative", lambda d: d.fields == {"amount"} and d.then["amount"] == "-1")
    assert Playback("story 0", run, [*MENDS, mend]).from_the_start().parted
