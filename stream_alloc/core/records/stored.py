"""Every stored field of a partition's state, in format 4. partition/state.py lists the keys.

Each part has a form here, whose fields are named as its attributes, so one function stores any part and one loads it.
`name` keeps the key that a field was released under. A field at its default is not written: a default is part of
the format. Amounts are in steps.
"""

from decimal import Decimal
from typing import Any, Final, Generic, TypeVar

from msgspec import Raw, Struct, field

from stream_alloc.core.limits import EARLIEST_MS, LATEST_MS

FORMAT: Final = 4
# Raised whenever a release decides differently from the last, so that an audit knows what it can replay.
RULES: Final = 4
ALWAYS: Final = EARLIEST_MS - 1
NEVER: Final = LATEST_MS + 1
NOTHING: Final = Decimal(0)

H = TypeVar("H")


class Stored(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    pass


class Head(Stored):
    v: int
    topic_id: str
    homes: int
    position: int
    origin: int | None  # where a replay must start; None if no replay can give this state
    rules: int
    rules_from: int  # the offset from which those rules have decided
    budgets: int
    spent_ids: int
    closed_bids: int
    settled: int
    assumed_wins: int = 0
    purged: int = 0


class Definition(Stored):
    rank: int
    revision: int
    stream: str
    table: Raw  # without the stream, so that equal tables are read once
    deleted: bool = False


class Purged(Stored, array_like=True):
    """All that is left of a budget, so that neither its name nor its commands can be used again."""

    rank: int
    revision: int
    stream: str
    seq: int
    spent: str  # in all windows, as a decimal
    postings: int = 0


class Guard(Stored):
    edge: int
    weight: float
    value: float
    credit: float


class Optimum(Stored):
    per_octave: int
    pages: list[int]


class Balance(Stored):
    amount: int
    spent: int = 0
    reserved: int = 0
    carried: int = 0
    paid: Decimal = NOTHING
    dust: int = 0


class Fallback(Stored):
    """What goes back into force if it turns out that a window had ended before the last change."""

    table: dict[str, Any]
    amount: int
    floor_ended_by: str | None = field(name="void")


class PendingChange(Stored):
    live: bool = False
    interrupted: bool = False
    fallback: Fallback | None = None


class Policy(Stored):
    first: float = 0.0
    start_of_pacing: int = NEVER
    learnt_bounds: tuple[float, float] | None = None


class Hindsight(Stored):
    optimum: Optimum
    gained: float = 0.0
    off_curve: int = 0
    skipped: int = 0
    floor_ended_by: str | None = field(default=None, name="void")
    changed: str | None = None


class Twap(Stored, array_like=True):
    first: float | None = None
    price: float = 0.0
    since: int = 0
    price_ms: float = 0.0
    ms: int = 0


class SlotPrices(Stored):
    count: int = 0
    total: float = 0.0
    first: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    cheapest: list[tuple[float, int]] = []
    to_come: int = 0
    unseen_cost: float = 0.0


class TradeHindsight(Hindsight):
    slots: SlotPrices | None = None
    twap: Twap = field(default_factory=Twap)
    best_unlimited_price: float = field(default=0.0, name="endless")
    best: float = 0.0
    passed: float = 0.0
    closing: float = 0.0
    worst_fill: float = 1.0
    fees: float = 0.0
    orders: int = 0
    unfilled: int = 0
    best_unfilled: float = 0.0


class Luck(Stored):
    mean: float
    variance: float


class Unpriced(Stored):
    buckets: dict[int, list[float]] = {}
    under_target: float = 0.0


class ItemHindsight(Hindsight):
    unlimited_density: float = field(default=0.0, name="endless")
    free_value: float = 0.0
    largest: float = 0.0
    refused: float = 0.0
    unknown_costs: int = 0
    assumed_costs: int = 0
    wins: int = 0
    losses: int = 0
    guard: Guard | None = None
    luck: Luck | None = None
    held_back_sums: dict[str, list[float]] = {}
    unpriced: Unpriced = field(default_factory=Unpriced)
    overpaid: bool = False


class Window(Stored, Generic[H]):
    serial: int
    phase: str
    balance: Balance
    pending_change: PendingChange = field(name="dating")
    policy: Policy
    hindsight: H
    start: int = ALWAYS
    end: int = NEVER
    cause: str | None = None
    closed_short: bool = False
    pinned_terms: dict[str, Any] | None = field(default=None, name="own_table")


class SpendHistory(Stored):
    """The latest hour with a spend. Earlier ones are a record of their own: a list of Span."""

    hour_start: int = NEVER
    hour_end: int = NEVER
    first: int = NEVER
    last: int = ALWAYS
    steps: int = 0
    spans: int = 0


class Span(Stored, array_like=True):
    first: int
    last: int
    steps: int


class Traffic(Stored):
    """Its counts by day are a record of their own."""

    hour_end: int | None = None
    since: int = 0
    offers: int = 0
    rate: float = 1.0
    earlier_offers: float = 0.0
    earlier_mass: float = 0.0
    later_mass: float = 0.0
    near_mass: float = 0.0


class Offers(Stored, array_like=True):
    costs: list[float]
    count: float
    swing: float


class Forecast(Stored):
    recent: Offers
    present: Offers
    past: Offers
    past_share: float = 0.0


class Sample(Stored):
    offers: int = 0
    unpriced: int = 0
    wins: int = 0
    costs: dict[int, float] = {}
    tried: float = 0.0
    spend: float = 0.0
    value: float = 0.0


class Calibration(Stored, array_like=True):
    real: float
    shown: float


class Pacer(Stored):
    """Its forecast is a record of its own."""

    proposed: float
    sample: Sample
    cost_check: Calibration
    value_check: Calibration
    searching: bool = False
    held_by_target: bool = False
    offers: int = 0
    planned_at: int = 0
    to_come: float = 0.0
    spend_to_come: float = 0.0
    win_value: float = 0.0
    win_cost: float = 0.0
    countdown: int = 0
    due_at: int = 0
    leeway: float = 0.0


class Pacing(Stored):
    pacer: Pacer
    traffic: Traffic
    needs_survey: bool = False


class PriceModel(Stored):
    centre: float
    level: float
    slope: float
    spread: float


class Shader(Stored):
    """Its bands are a record of their own."""

    top: float
    model: PriceModel
    waiting: list[list[float]]
    outcomes: float


class Band(Stored):
    priced: list[float]
    won: list[float]
    lost: list[float]
    highest: list[float]


class Thresholds(Stored):
    pacing: Pacing | None = None
    shader: Shader | None = None


class Liquidity(Stored):
    number: int = 0
    price: float = 0.0
    taken: int = 0
    counted: int = 0


class Backoff(Stored):
    unfilled_in_a_row: int = 0
    waits: int = 0
    until: int = ALWAYS


class Shortfall(Stored):
    ended: int = ALWAYS
    steps: int = 0
    last_cause: str | None = None
    found_at: int = ALWAYS


class Seasons(Stored):
    grain: int = 0
    shapes: list[dict[int, float]] = []
    ranges: list[tuple[float, float]] = []
    level: float = 0.0
    sums: dict[int, tuple[float, int]] = {}
    tail: list[tuple[int, int, float]] = []


class Schedule(Stored):
    seasons: Seasons | None = None
    ordered_at: int = ALWAYS
    priced_at: int = ALWAYS
    target: int = 0


class Orders(Stored):
    backoff: Backoff
    liquidity: Liquidity
    schedule: Schedule | None = None


class JumpFilter(Stored):
    trusted: float = 0.0
    pending: float = 0.0
    pending_since: int = 0
    unconfirmed_since: int | None = None
    latest_ts: int = ALWAYS
    last_acted: float = 0.0
    last_seen: float = 0.0


class Calendar(Stored, Generic[H]):
    window: Window[H]
    clock: int = ALWAYS
    past_serials: list[int] = []


class Journal(Stored):
    number: int
    is_on: bool
    covered: dict[int, tuple[int, float]] = {}
    benchmarks: list[dict[str, Any]] = []


class Adjusted(Stored):
    """The pages of its two rings are records of their own."""

    id_count: int
    ref_count: int
    forgotten_until: int = 0


class Ledger(Stored):
    history: SpendHistory
    spent_in_all: int = 0
    earlier_overrun: int = 0
    hold_count: int = 0
    journal: Journal | None = None
    adjusted: Adjusted | None = None


class DecisionWriter(Stored):
    seq: int = 0
    last_reason: str = ""


class OfferStats(Stored):
    skipping_since: int | None = None
    skipped_in_a_row: int = 0


class Account(Stored):
    ledger: Ledger
    writer: DecisionWriter = field(name="answers")
    offer_stats: OfferStats = field(name="sightings")


class TradeAccount(Account):
    calendar: Calendar[TradeHindsight]
    jump_filter: JumpFilter = field(name="trust")
    shortfall: Shortfall
    orders: Orders


class Stay(Stored, array_like=True):
    """A campaign's time in a pool."""

    pool: str
    scale: int  # the pool's steps in one of the campaign's
    first: int
    until: int = NEVER
    spent_after: int = 0  # in no pool, before the next stay
    lag: int = 0  # of the campaign's clock behind the pool's, at its latest event


class ItemAccount(Account):
    calendar: Calendar[ItemHindsight]
    thresholds: Thresholds
    stays: tuple[Stay, ...] = ()


class Surprise(Stored):
    clicks: float = 0.0
    expected: float = 0.0


class Clicks(Stored):
    surprise: Surprise = field(default_factory=Surprise)


class Leases(Stored):
    were_granted: bool = False


class Rivals(Stored):
    outbid: int = 0
    leader: str = ""
    lead: int = 0


class Campaign(Account):
    calendar: Calendar[ItemHindsight]
    thresholds: Thresholds
    clicks: Clicks = field(default_factory=Clicks)
    leases: Leases = field(default_factory=Leases)
    rivals: Rivals = field(default_factory=Rivals)
    stays: tuple[Stay, ...] = ()


class Exposure(Stored):
    worst: int = 0
    mean: int = 0
    squares: int = 0


class Hold(Stored, kw_only=True):
    kind: str
    number: int
    serial: int  # of its window
    placed: int
    arrived: int
    steps: int
    spent: int = 0
    released: int = 0
    value: float = 0.0
    price: float = 0.0
    silent: bool = False
    excess: int = 0
    pool_serial: int = -1


class Bid(Hold):
    floor: int = 0
    rate: float = 0.0
    proposed: float = 0.0
    forced: bool = False
    wanted: int = 0
    allowed: int = 0
    pool_proposed: float = 0.0
    pool_forced: bool = False
    cause: str = "amount"
    cut_by: str = ""


class Order(Hold):
    limit: float = 0.0
    quote: int = 0
    shown: int = 0
    on_curve: int = 0
    quantity: float = 0.0
    fee: Decimal | None = None


class Lease(Hold):
    offers: int = 0
    forced: bool = False
    promised: float = 0.0
    credited: int = 0
    assumed: int = 0
    per_click: bool = False
    max_open: int = 0
    cause: str = "amount"
    expected_clicks: float = 0.0
    exposure: Exposure = field(default_factory=Exposure)


class ClickReserve(Hold):
    exposure: Exposure = field(default_factory=Exposure)


HOLDS: Final[dict[str, type[Hold]]] = {"bid": Bid, "order": Order, "lease": Lease, "pool": ClickReserve}


class Remembered(Stored, array_like=True):
    """An id, the budgets that hold it, and for a closed hold what a late report needs. A ring's page is a list.

    A spent id has `steps` only while its cost is assumed, and `spent` is then how much of that is off the curve.
    """

    id: str
    budgets: str | dict[str, None]  # several: a set that keeps its order
    serial: int = 0
    at: int = 0
    value: float = 0.0
    steps: int = 0
    spent: int = 0
    price: float = 0.0
    assumed: int = 0  # as in a lease
    superseded: tuple[float, ...] = ()  # an order's values before each correction
    fee: Decimal | None = None  # an order's
