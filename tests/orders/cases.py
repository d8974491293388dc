"""Ways in which a sale that is left alone went wrong. Each case plays its events and asserts the right value."""

import tomllib
from datetime import datetime
from decimal import Decimal

import pytest

from stream_alloc import Allocator
from tests.support.manual import blocks, page

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
GUIDE = tomllib.loads(blocks(page("learn/treasury"), "toml")[0])["budgets"]["weekly-yen"] | {"starts": "2026-01-01"}
# The guide's safeguards around the threshold rule, which a wild price can do more harm to than a schedule.
WEEKLY = {key: GUIDE[key] for key in GUIDE.keys() - {"schedule", "max_regret", "hours", "max_gap_pct"}} | {
    "finish": True
}
SALE = {"kind": "sell", "amount": 1000, "step": 1, "low": 100, "high": 120}
CASES = []


def at(text, zone="-05:00"):
    return int(datetime.fromisoformat(f"2026-{text}{zone}").timestamp() * 1000)


WEEK, DEADLINE, NEXT_WEEK = at("01-05T00:00"), at("01-09T15:00"), at("01-12T00:00")
NOON = at("01-05T12:00", "Z")


class Run:
    """One budget in real time, beside a venue that fills the share of each order that `fills` says."""

    def __init__(self, name, table):
        self.name, self.table = (
            name,
            {key: value for key, value in table.items() if value is not None} | {"stream": name},
        )
        self.allocator = Allocator({name: self.table})
        self.events, self.decisions, self.notices = [], [], []
        self.fills = lambda order: 1

    def send(self, ts, late=0, **fields):
        event = {"stream": self.name, "ts": ts, **fields}
        made = self.allocator.offer(event, now=ts + late)
        self.events.append(event)
        self.decisions += made
        self.notices += self.allocator.notices()
        for order in made:
            if order["action"] in ("sell", "buy") and self.table.get("confirm") and self.fills:
                self.fill(order, Decimal(order["amount"]) * self.fills(order), order["price"])
        return made

    def fill(self, order, filled, price, final=True):
        filled = filled if isinstance(filled, float) else str(filled)
        report = {"type": "fill", "budget": self.name, "order": order["seq"], "filled": filled, "price": price}
        return self.send(order["ts"], final=final, **report)

    def quotes(self, start, end, level=150, every=HOUR, late=0):
        for number, ts in enumerate(range(start, end, every)):
            self.send(ts, late, bid=level + number % 2 / 100, size=1e6)

    def reasons(self, *prices, start=NOON, every=1000):
        return [self.send(start + number * every, price=each)[-1]["reason"] for number, each in enumerate(prices)]

    def status(self, now=None):
        if now is not None:
            self.allocator.offer({"stream": "a stream with no budget", "price": 1}, now=now)
        return self.allocator.status()[0]

    @property
    def orders(self):
        return [each for each in self.decisions if each["action"] in ("sell", "buy")]

    @property
    def results(self):
        """The last word on each window that has closed."""
        return list({each["window"]: each for each in self.notices if each["type"].startswith("window")}.values())


def case(table, **keys):
    def register(play):
        CASES.append((play.__name__, table | keys, play))
        return play

    return register


def assert_ends_short(run, unsold, cause):
    [result] = run.results
    assert (result["remaining"], result["ratio_floor"]) == (unsold, None)
    assert cause in result["note"]


@case(WEEKLY)
def a_venue_that_rejects_everything_is_asked_seldom_and_blamed(run):
    run.fills = lambda order: 0
    run.quotes(WEEK, DEADLINE - MINUTE, every=MINUTE)
    assert run.status()["unsold"] == "0.00"
    run.quotes(DEADLINE, DEADLINE + 5 * MINUTE, every=MINUTE)
    status = run.status()
    assert (status["unsold"], status["ratio_floor"]) == ("250000.00", None)
    assert "rejected" in status["shortfall_note"]
    assert 100 < status["unfilled_in_a_row"] == len(run.orders) < 200
    waits = [
        (later["ts"] - earlier["ts"]) // MINUTE for earlier, later in zip(run.orders, run.orders[1:], strict=False)
    ]
    assert (waits[:8], waits[-2:]) == ([1, 2, 4, 8, 16, 32, 64, 64], [1, 2])
    run.quotes(NEXT_WEEK, NEXT_WEEK + HOUR)
    assert_ends_short(run, "250000.00", "rejected")
    assert run.status()["unsold"] == "250000.00"
    assert run.status(NEXT_WEEK + DAY)["unsold"] == "0.00"


@case(WEEKLY)
def a_slow_clock_is_the_cause(run):
    run.quotes(WEEK, DEADLINE + HOUR, late=11_000)
    assert (run.status()["unsold"], run.status()["ratio_floor"]) == ("250000.00", None)
    assert "stale" in run.status()["shortfall_note"]
    run.quotes(DEADLINE + HOUR, NEXT_WEEK + HOUR, late=11_000)
    assert_ends_short(run, "250000.00", "the feed's clock")


@case(WEEKLY)
def a_silent_feed_shows_by_the_clock_alone(run):
    run.quotes(WEEK, WEEK + 2 * HOUR)
    assert run.status(DEADLINE - 1)["shortfall_note"] is None
    status = run.status(DEADLINE)
    assert (status["unsold"], status["ratio_floor"]) == (status["remaining"], None)
    assert "no price came after the deadline" in status["shortfall_note"]


@case(WEEKLY)
def a_week_that_no_event_opens_shows_too(run):
    run.quotes(WEEK, DEADLINE + 8 * HOUR)
    assert run.status(DEADLINE + 7 * DAY - 1)["unsold"] == "0.00"
    assert run.status(DEADLINE + 7 * DAY)["unsold"] == "250000.00"
    assert "no price came in the window from 2026-01-12" in run.status()["shortfall_note"]


@case(WEEKLY)
def opt_says_what_the_venue_would_not_fill(run):
    run.fills = lambda order: int(order["price"] < 151)
    run.quotes(WEEK, WEEK + 2 * HOUR)
    run.quotes(WEEK + DAY, DEADLINE, 153.99)
    run.quotes(DEADLINE, DEADLINE + 8 * HOUR)
    assert run.status()["spent"] == "250000.00"
    assert "OPT leaves out 250000.00 that was ordered, at 154 at best, and not filled" in run.status()["opt_note"]


@case(WEEKLY, limit_price=None)
def the_very_first_tick_is_doubted(run):
    run.send(WEEK, bid=15, size=1e6)
    run.send(WEEK + 1000, bid=15, size=1e6)
    run.quotes(WEEK + HOUR, DEADLINE + 8 * HOUR)
    assert min(order["price"] for order in run.orders) == 150
    assert run.status()["spent"] == "250000.00"


def follows_a_gap(run, level):
    run.quotes(WEEK, WEEK + DAY)
    run.quotes(WEEK + DAY, DEADLINE + 8 * HOUR, level)
    assert (run.status()["spent"], run.status()["phase"]) == ("250000.00", "finished")


@case(WEEKLY)
def a_gap_upwards_is_followed(run):
    follows_a_gap(run, 156)


@case(WEEKLY)
def a_gap_downwards_is_followed(run):
    follows_a_gap(run, 144)


@case(SALE, max_jump_pct=1)
def a_jump_is_seconded_by_the_next_different_price(run):
    reasons = run.reasons(101, 101.5, 119, 119, 101.4, 119, 110, 110.5)
    assert [number for number, reason in enumerate(reasons) if reason != "unconfirmed"] == [1, 4, 7]
    assert [order["price"] for order in run.orders] == [101.5, 110.5]


@case(SALE, max_jump_pct=1)
def a_peg_counts_once_it_has_stood_for_a_minute(run):
    assert run.reasons(110, 110, every=59_999) == ["unconfirmed"] * 2
    assert run.status()["unconfirmed_since"] == "2026-01-05T12:00:00Z"
    assert run.reasons(110, 119, 119, start=NOON + MINUTE, every=HOUR) == ["above_threshold", *["unconfirmed"] * 2]


@case(SALE, low=140, high=160, out_of_range="skip")
def a_crossed_quote_is_held(run):
    run.send(NOON, bid=140, ask=140)
    assert run.send(NOON, bid=160, ask=150)[0]["reason"] == "crossed"


@case(SALE, period="day", finish=True, confirm=True)
def an_open_closing_order_counts_at_low(run):
    run.fills = None
    run.reasons(105, 104, every=DAY)
    [result] = run.results
    assert result["alg"] == pytest.approx(100_000)
    assert result["ratio"] >= result["ratio_floor"]


@case({"kind": "buy", "amount": 1000, "step": 1}, range_pct=5, max_amount=50, confirm=True, period="day")
def closing_with_one_order_is_the_cause(run):
    run.reasons(*[100] * 14, every=HOUR)
    assert [each["type"] for each in run.notices] == ["window_closed", "window_amended"]
    assert all("with no finish_before, closing gets one order" in each["note"] for each in run.notices)


@case({"kind": "sell", "amount": 100_000, "step": 1}, low=0.99, high=0.9999, period="day", participation=0.25)
def each_day_sees_a_standing_quote_afresh(run):
    for hour in range(0, 4 * 24, 6):
        run.send(NOON - 12 * HOUR + hour * HOUR, bid=0.9999, size=400_000)
    assert [order["amount"] for order in run.orders] == ["100000"] * 4


@case(SALE, period="day", finish=True, participation=1)
def one_tick_is_not_taken_twice_across_two_windows(run):
    run.send(NOON, bid=100, size=1)
    assert [each["amount"] for each in run.send(NOON + DAY, bid=120, size=1200)] == ["1000", "200"]


@case(SALE, amount="0.3", step="0.1", confirm=True)
def the_noise_of_a_float_is_no_overrun(run):
    run.fills = None
    [order] = run.send(NOON, price=120)
    [report] = run.fill(order, 0.1 + 0.2, 120)
    assert (report["reason"], report["spent"], report["overrun"]) == ("filled", "0.3", "0.0")


@case(SALE, finish=True, ends=NOON, max_amount=100)
def opt_is_never_worse_than_alg(run):
    run.reasons(*[110] * 10)
    assert (run.status()["alg"], run.status()["opt"]) == pytest.approx((110_000, 110_000))


@case({"kind": "buy", "amount": 10_000}, range_pct=5, max_cost=10_000, fee=0.001, slippage=0.01, ends=NOON + DAY)
def max_cost_caps_a_purchase_that_was_meant_in_dollars(run):
    assert run.reasons(90_000, 80_000, 90_000, every=DAY // 2)[1:] == ["max_cost"] * 2
    [order] = run.orders
    assert (order["amount"], order["limit"]) == ("0.109901", 90_900)  # 10,000 / (90,900 x 1.001), rounded down
    assert_ends_short(run, "9999.890099", "max_cost was reached")


@case(SALE, kind="buy", confirm=True, max_cost=10_100, slippage=0.01)
def an_order_counts_at_its_limit_until_it_is_filled(run):
    run.fills = None
    [order] = run.send(NOON, price=100)
    assert (order["amount"], run.send(NOON, price=100)[0]["reason"]) == ("100", "max_cost")
    run.fill(order, 100, 95)
    assert run.send(NOON, price=100)[0]["amount"] == "5"  # 600 is left, at 101


@case(SALE, period="day", finish=True, limit_price=110, slippage=0.01)
def a_limit_beats_the_deadline_and_blocks_no_later_window(run):
    assert run.reasons(109) == ["beyond_limit"]
    assert run.status()["floor_note"] == "no price has reached limit_price yet"
    run.send(NOON + DAY, price=105)
    assert_ends_short(run, "1000", "beyond limit_price")
    [order] = run.send(NOON + DAY, price=110.5)
    assert (order["window"], order["limit"]) == ("2026-01-06T00:00:00Z", 110)


def trades_until(run, last_day):
    run.quotes(last_day - 2 * DAY, last_day + 17 * HOUR, every=10 * MINUTE)


@case(WEEKLY, period="month")
def a_month_that_ends_on_a_saturday_finishes_on_the_friday(run):
    trades_until(run, at("01-30T00:00"))
    assert min(order["ts"] for order in run.orders if order["reason"] == "deadline") == at("01-30T15:00")
    assert run.status()["spent"] == "250000.00"


@case(WEEKLY, closed_days=["sat", "sun", "2026-04-03"], emit="all")
def a_week_with_good_friday_finishes_on_the_thursday(run):
    trades_until(run, at("04-02T00:00", "-04:00"))
    assert min(order["ts"] for order in run.orders if order["reason"] == "deadline") == at("04-02T15:00", "-04:00")
    assert run.send(at("04-03T12:00"), bid=150, size=1)[0]["reason"] == "market_closed"


@case(WEEKLY, period="month", closed_days=None)
def without_closed_days_the_note_says_that_no_price_came(run):
    trades_until(run, at("01-30T00:00"))
    run.quotes(at("02-02T00:00"), at("02-02T01:00"))
    assert "no price came after the deadline" in run.results[0]["note"]


@case(SALE, period="day", finish=True, finish_before="9h", closed_days=["Saturday", "sun"])
def a_window_with_no_open_day_is_left_out(run):
    run.reasons(*[101] * 4, start=at("01-09T16:00", "Z"), every=DAY)
    assert [order["window"][:10] for order in run.orders] == ["2026-01-09", "2026-01-12"]
    assert [each["note"] for each in run.results] == [None]


@case(SALE, period="day", max_age="10s")
def a_superseded_tick_is_stale(run):
    run.send(NOON, price=105)
    assert run.send(NOON - 5000, late=5000, price=119)[0]["reason"] == "stale"


@case(SALE, confirm=True)
def a_final_report_corrects_the_average(run):
    run.fills = None
    [order] = run.send(NOON, price=120)
    run.fill(order, 400, 120, final=False)
    run.fill(order, 400, 118)
    assert (run.status()["average_price"], run.status()["alg"]) == (118, 47_200)


@case(SALE, confirm=True)
def a_late_fill_counts_in_opt(run):
    run.fills = lambda order: 0
    [order] = run.send(NOON, price=120)
    run.fill(order, 400, 120)
    assert (run.status()["alg"], run.status()["opt"]) == pytest.approx((48_000, 48_000))
