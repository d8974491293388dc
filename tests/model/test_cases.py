"""The known wrong moves of money, in-process and through Kafka with `apply`'s words on each change."""

import time

import pytest

from stream_alloc import Allocator, EventError
from tests.model.cases import CASES, DAILY, JUNE_1, JUNE_8, Result, at
from tests.model.periods import moment


@pytest.mark.parametrize("name", CASES)
def test_in_process(name):
    case = CASES[name]
    allocator, result = Allocator({name: case.table}), Result([], [], {}, [])

    def offer(events):
        for event in events:
            try:
                result.decisions.extend(allocator.offer({"stream": name} | event, now=event["ts"] or moment(JUNE_1)))
            except EventError as error:
                result.dead_letters.append(error.reason)
            result.notices.extend(allocator.notices())

    offer(case.before)
    for table in case.tables():
        allocator.apply(name, table) if table else allocator.delete(name)
    offer(case.after)
    result.status.update(allocator.status()[0])
    case.check(result)


def test_a_later_end_does_not_lose_a_closing_trade_that_was_owed():
    table = {"kind": "buy", "amount": "100", "step": "1", "low": 140, "high": 160, "out_of_range": "skip"}
    allocator = Allocator({"b": table | {"ends": JUNE_1}})

    def offer(time, price):
        [decision] = allocator.offer(at(time, stream="b", price=price), now=at(time)["ts"])
        return decision["reason"], decision["amount"]

    assert offer("06-02T09:00", 15) == ("out_of_range", "0")
    allocator.apply("b", table | {"amount": "400", "ends": JUNE_8})
    assert offer("06-09T09:00", 158) == ("deadline", "100")


def without_max_age(tables):
    """A worker reads its own clock, by which all these prices are stale."""
    return {name: {key: table[key] for key in table if key != "max_age"} for name, table in tables.items() if table}


def change_number(number):
    return {name: list(case.tables())[number] for name, case in CASES.items() if len(case.changes) > number}


def words_on(name, output):
    """The indented lines under a budget's own."""
    lines = output.split(f"{name}: ", 1)[1].splitlines()[1:]
    return [line.strip() for line in lines[: [*(line[0] == " " for line in lines), False].index(False)]]


def test_through_kafka(site):
    # Midnight in Kolkata falls between these two, which are remembered as one hour's spend.
    one_hour = [at(f"06-01T14:{minute}", stream="split", value=100, weight=10) for minute in (10, 40)]
    tables = without_max_age({name: case.table for name, case in CASES.items()}) | {"split": DAILY}
    began = time.time()
    warnings = site.apply(tables, "--partitions", 1).stderr
    applied = time.time()
    assert "warning: no-start: a price from an earlier period, or after a deadline, can trade a whole" in warnings
    assert "warning: endless-purchase: with no ends or period this may never buy" in warnings
    assert "starts-now: a price from an earlier period" not in warnings
    site.worker()
    events = [{"stream": name} | event for name, case in CASES.items() for event in case.before] + one_hour
    site.produce(events)
    answered = len(events) - 1  # all but the unset clock
    site.read(count=answered)

    tables |= without_max_age(change_number(0))
    refusal = site.apply(tables | {"split": DAILY | {"timezone": "Asia/Kolkata"}}, expect=2).stderr
    assert "would begin at 2026-06-02T00:00:00+05:30, and how much has been spent since then is not known" in refusal
    rehearsed = site.apply(tables, "--dry-run").stdout
    assert len(site.records("events")) == len(tables) + len(events)
    done = site.apply(tables).stdout
    for output in (rehearsed, done):
        assert "starts-now: unchanged" in output
        change, reach, most = words_on("raised", output)
        assert change == "amount: 250000 -> 1000000"
        assert reach == f"the window from {JUNE_1} to {JUNE_8} has ended, so it reaches the next window"
        assert most.startswith("it may trade up to 1000000.00 at the next price")
        assert "it is paused, and trades nothing at the next price" in words_on("paused", output)
        assert {
            "it reaches the window from the start to no end, with 2000.00 spent and 1000.00 remaining",
            "it may trade up to 1000.00 on the next offer",
        } <= set(words_on("no-period", output))
    site.run("delete", "deleted")
    site.apply(tables | without_max_age(change_number(1)))
    events = [{"stream": name} | event for name, case in CASES.items() for event in case.after]
    site.produce(events)

    decisions, notices, status = site.read(count=answered + len(events)), site.read("notices"), site.status()
    dead_letters = site.read("dead-letters", count=1)
    for name, case in CASES.items():
        result = Result(
            decisions=[each for each in decisions if each["budget"] == name],
            notices=[each for each in notices if each["budget"] == name],
            status=status[name],
            dead_letters=[each["reason"] for each in dead_letters if each["key"] == name],
        )
        case.check(result)
    assert began - 1 <= moment(status["starts-now"]["starts"]) / 1000 <= applied
