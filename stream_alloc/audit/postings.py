"""The ledger topic against the stored state, and against a replay where there is one."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal, localcontext
from typing import Any

from msgspec import MsgspecError, convert

from stream_alloc.audit.findings import Difference
from stream_alloc.books.postings import DECODE, Posting, posting_count, read_ledger
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.journal import ALL_WINDOWS, Totals
from stream_alloc.core.errors import quoted
from stream_alloc.core.money import EXACT
from stream_alloc.core.partition.router import Router
from stream_alloc.kafka.log import Log, Missing


class PostingSums:
    """Of one partition, from an `earlier` state or from the first posting, which a move takes along."""

    def __init__(self, earlier: Router, stored: Router) -> None:
        self._stored = stored
        self._before = {name: _totals(account) for name, account in earlier.accounts.items()}  # a replay moves it on
        self._numbers = {name: posting_count(earlier, name) for name in stored.context.streams}
        self._amounts: dict[tuple[str, str | None], Decimal] = defaultdict(Decimal)  # by budget and window
        self._money: dict[tuple[str, str | None], Decimal] = defaultdict(Decimal)
        self._totals: dict[str, Decimal] = defaultdict(Decimal)
        self._replayed, self._published = Counter[str](), Counter[str]()  # checksums, by budget
        self.end = 0  # the offset before which all is checked

    def expect(self, postings: Iterable[dict[str, Any]]) -> None:
        for posting in postings:
            _sign(self._replayed, convert(posting, Posting))

    async def check(self, log: Log, topic: str, partition: int, start: int, was_replayed: bool) -> int:
        """Returns how many postings it checked."""
        counts, first = {name: posting_count(self._stored, name) for name in self._numbers}, dict(self._numbers)
        if not any(counts.values()):  # there may be no such topic
            return 0
        self.end, is_in_step = start, True
        try:
            async for records in read_ledger(log, topic, partition, start):
                for record in records:
                    try:
                        posting = DECODE(record.value or b"")
                    except (MsgspecError, UnicodeError):
                        raise Difference(
                            f"{topic} partition {partition}, record {record.offset}: no worker writes such a record"
                        ) from None
                    if first.get(posting.budget, 0) < posting.number <= counts.get(posting.budget, 0):
                        self._add(posting)
                    elif start and posting.number <= first.get(posting.budget, 0):
                        raise Difference(f"budget {quoted(posting.budget)}: posting {posting.number} comes again")
                    is_in_step = is_in_step and posting.number <= counts.get(posting.budget, 0)
                    self.end = record.offset + 1 if is_in_step else self.end
        except Missing:
            raise Difference(f"topic {topic} is missing, though budgets have made postings") from None
        for name, count in counts.items():
            if self._numbers[name] != count:
                raise Difference(
                    f"budget {quoted(name)}: its state has made {count} postings, and {topic} has {self._numbers[name]}"
                )
            if was_replayed and self._replayed[name] != self._published[name]:
                raise Difference(f"budget {quoted(name)}: its postings are not those that the replay gives")
            if count and name in self._stored.accounts:
                with localcontext(EXACT):
                    self._check_sums(self._stored.accounts[name])
        return sum(counts.values()) - sum(first.values())

    def _add(self, posting: Posting) -> None:
        name, key = posting.budget, (posting.budget, posting.window)
        if posting.number != self._numbers[name] + 1:
            raise Difference(f"budget {quoted(name)}: posting {posting.number} follows {self._numbers[name]}")
        self._numbers[name] = posting.number
        self._totals[name] = EXACT.add(self._totals[name], posting.amount)
        self._amounts[key] = EXACT.add(self._amounts[key], posting.amount)
        self._money[key] = EXACT.add(self._money[key], posting.money or 0)
        _sign(self._published, posting)

    def _check_sums(self, account: Account[Any]) -> None:
        name, text, windows = account.name, account.window.balance.step.text, account.calendar.remembered()
        before, now = self._before.get(name, {}), _totals(account)
        changes = {
            serial: (steps - before.get(serial, (0, 0.0))[0], gained - before.get(serial, (0, 0.0))[1])
            for serial, (steps, gained) in now.items()
        }
        if (spent := Decimal(text(changes[ALL_WINDOWS][0]))) != self._totals[name]:
            raise Difference(
                f"budget {quoted(name)}: its postings add up to {self._totals[name]}, and it spent {spent}"
            )
        labels = Counter(window.label for window in windows)
        for window in windows:
            # After a change of calendar, or of a wrong clock, a label may not be one window's.
            is_own = account.revision == 1 or (
                window.label
                and labels[window.label] == 1
                and not window.balance.carried
                and window.end > window.start + 1
            )
            if not (is_own and account.ledger.is_published()):
                continue
            (steps, gained), key = changes[window.serial], (name, window.label)
            where = f"budget {quoted(name)}: the postings of window {window.label}"
            if Decimal(text(steps)) != self._amounts[key] and not window.balance.carried:
                raise Difference(f"{where} add up to {self._amounts[key]}, and it spent {text(steps)}")
            is_money = window.terms.trades and not window.balance.carried and not window.terms.counts_money
            if is_money and abs(float(self._money[key]) - gained) > 1e-9 * max(
                1.0, abs(gained), float(window.terms.amount) * window.policy.high
            ):
                raise Difference(f"{where} have {self._money[key]} of money, and its state {gained}")


def _totals(account: Account[Any]) -> Totals:
    return account.ledger.journal.totals(account.ledger.spent_in_all) if account.ledger.journal else {}


def _sign(checksums: Counter[str], posting: Posting) -> None:
    """Of what is exact, since floats may differ in their last bits between machines."""
    facts = (
        posting.number,
        posting.ts,
        posting.window,
        posting.cause,
        posting.ref,
        posting.amount,
        posting.fee,
        posting.id,
    )
    money = posting.money if posting.cause != "opening" else None
    checksums[posting.budget] = zlib.crc32(repr((facts, money)).encode(), checksums[posting.budget])
