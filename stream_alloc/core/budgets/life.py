"""The life of a window: every phase, every way out of it, and how far a change to its budget reaches it.

What the tables keep true:
- Only a later `ends` leads back from a deadline or an end. A void only makes a finished window finish again.
- Once a deadline or an end has passed, no change lets the window trade more.
- A finished or closed window keeps its amount, so no change gives it an overrun.
"""

from typing import Final

WAITING: Final = "waiting"  # no offer has been acted on
OPEN: Final = "open"
OVERDUE: Final = "overdue"  # past its deadline or its end, and its closing trade still needs a price
FINISHING: Final = "finishing"  # past its deadline, and trading what is left
FINISHED: Final = "finished"  # nothing more to trade, though it has not ended
CLOSED: Final = "closed"

OFFER: Final = "an offer is acted on"
DEADLINE: Final = "a price is acted on at or after the deadline"
DONE: Final = "nothing is left to trade"
END: Final = "the end passes, or the period changes"
OWING: Final = "the end passes with a closing trade owed, or a change comes after the deadline"
EXTENSION: Final = "ends is moved later"
VOID: Final = "an adjustment takes back some of what it had traded"

# A signal that a phase doesn't list leaves it as it is.
TRANSITIONS: Final[dict[str, dict[str, str]]] = {
    WAITING: {OFFER: OPEN, DEADLINE: FINISHING, DONE: FINISHED, OWING: OVERDUE, END: CLOSED},
    OPEN: {DEADLINE: FINISHING, OWING: OVERDUE, END: CLOSED},
    OVERDUE: {DEADLINE: FINISHING, END: CLOSED, EXTENSION: WAITING},
    FINISHING: {DONE: FINISHED, END: CLOSED, EXTENSION: WAITING},
    FINISHED: {VOID: FINISHING, END: CLOSED, EXTENSION: WAITING},
    CLOSED: {EXTENSION: WAITING},
}

WHOLLY: Final = "wholly"
DOWNWARDS: Final = "downwards"  # only a lower amount, and no lower than what is spent or reserved
NOT_AT_ALL: Final = "not at all"

REACH: Final[dict[str, str]] = {
    WAITING: WHOLLY,
    OPEN: WHOLLY,
    OVERDUE: DOWNWARDS,
    FINISHING: DOWNWARDS,
    FINISHED: NOT_AT_ALL,
    CLOSED: NOT_AT_ALL,
}
