"""A stated limit on everything. Decisions depend on these, so changing one changes replays."""

from typing import Final

RECORD_BYTES: Final = 65_536
NESTING: Final = 64
NAME_CHARS: Final = 200
ID_CHARS: Final = 256
SMALLEST_NUMBER: Final = 1e-30
LARGEST_NUMBER: Final = 1e30
NUMBER_CHARS: Final = 80
STEP_DECIMALS: Final = 18
CLOSED_DAYS: Final = 1000
SCHEDULE_MS: Final = 1827 * 86_400_000  # five years
BUDGETS_PER_STREAM: Final = 10_000
STAYS: Final = 16  # of a campaign in pools, that late money can still find

EARLIEST_MS: Final = -30_610_224_000_000  # the year 1000
LATEST_MS: Final = 221_845_392_000_000  # the year 9000
CLOCK_SKEW_MS: Final = 3_600_000

SPENT_IDS: Final = 100_000  # for each partition
ASSUMED_WINS: Final = 100_000  # wins with no cost, and their bills, for each partition
CLOSED_BIDS: Final = 100_000  # for each partition
CLOSED_BID_MS: Final = 86_400_000
OPEN_BIDS: Final = 100_000  # for each budget
BID_TIMEOUT_MS: Final = 86_400_000
OPEN_ORDERS: Final = 100  # for each budget
CORRECTIONS: Final = 100  # of one order's price, that are known if they come again
OPEN_LEASES: Final = 10_000  # for each budget
LEASE_TIME_MS: Final = 3_600_000
OPEN_HOLDS: Final = 1_000_000  # for each partition. It refuses bids and leases, and never an order
TIMEOUTS: Final = 10_000  # holds that one event can find silent; the rest wait for the next
SETTLED_HOLDS: Final = 100_000  # orders and leases, for each partition
ADJUSTMENTS: Final = 100_000  # ids, and as many refs, for each budget
NOTE_CHARS: Final = 1000
USAGE_ROWS: Final = 1_000  # in each list of a lease's report

DEAD_LETTER_BYTES: Final = 131_072  # of the key, and of the value
DEAD_LETTER_START_BYTES: Final = 4_096
