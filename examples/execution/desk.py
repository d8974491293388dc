"""An order's way: ask the venue, write it in the journal, send it once, and ask until the venue says how it ended."""

import asyncio
import time

from .orders import NOTHING, say
from .venue import CLOCK_SKEW_MS, FIRST_PAUSE, LONGEST_PAUSE, Refused, Unanswered, fill_of


class Desk:
    def __init__(self, venue, journal, max_age, in_flight):
        self._venue, self._journal, self._max_age, self._in_flight = venue, journal, max_age, in_flight
        self._new = {}  # by seq, oldest first
        self._questions = {}  # for an order that was sent: when to ask about it next, and the pause after that
        for order in journal.sent.values():
            say(f"{order}: may have been sent as {venue.client_id(order)}; asking the venue")

    def add(self, order):
        self._new[order.seq] = order

    def drop(self, seq):
        """The ledger has closed it, perhaps through `stream-alloc settle`."""
        for orders in (self._new, self._journal.sent, self._questions):
            orders.pop(seq, None)

    async def step(self):
        """Does the next thing that is due, if any. An order whose end is unknown holds up no other."""
        if self._venue.wait():
            return False
        due = [(self._questions.get(seq, (0,))[0], seq) for seq in self._journal.sent]
        if self._new:
            order, work = next(iter(self._new.values())), self._place
        elif due and min(due)[0] <= time.monotonic():
            order, work = self._journal.sent[min(due)[1]], self._ask_about
        else:
            return False
        try:
            await work(order)
        except Unanswered as trouble:
            say(f"{order}: {trouble}")
        return True

    async def _place(self, order):
        # Asking first spares an order from being sent into an outage, after which nobody would know its fate.
        found = await self._find(order)
        if not self._new.pop(order.seq, None):
            return
        try:
            if found:
                await self._journal.mark_sent(order)
                fill = fill_of(found)
            else:
                fill = await self._send(order)
        except Refused as cause:
            say(f"{order}: not placed: {cause}")
            fill = NOTHING
        if fill:
            await self._report(order, fill)

    async def _send(self, order):
        amount, price = self._venue.terms(order)
        self._check_age(order)
        await self._journal.mark_sent(order)
        self._check_age(order)  # Kafka may have kept us waiting
        say(f"{order}: sending as {self._venue.client_id(order)}")
        try:
            return await asyncio.to_thread(self._venue.send, order, amount, price)
        except Unanswered:
            self._questions[order.seq] = (time.monotonic() + self._in_flight, FIRST_PAUSE)
            raise

    def _check_age(self, order):
        if time.time() - order.ts / 1000 > self._max_age:
            raise Refused(f"its price is older than --max-age, {self._max_age:g} s")

    async def _ask_about(self, order):
        _, pause = self._questions.get(order.seq, (0, FIRST_PAUSE))
        self._questions[order.seq] = (time.monotonic() + pause, min(LONGEST_PAUSE, 2 * pause))
        found = await self._find(order)
        if fill := found and fill_of(found):
            await self._report(order, fill)
        elif pause == 8 * FIRST_PAUSE:
            say(
                f"{order}: the venue has not said how {self._venue.client_id(order)} ended. It stays reserved until "
                f"the venue does, or you run `stream-alloc settle {order.budget} {order.seq} --filled AMOUNT`"
            )

    async def _find(self, order):
        before_journal = order.published <= self._journal.began + CLOCK_SKEW_MS
        return await asyncio.to_thread(self._venue.find, order, plain_id_too=before_journal)

    async def _report(self, order, fill):
        await self._journal.report(order, fill)
        self.drop(order.seq)
        say(f"{order}: {order.side} {order.amount}, filled {fill.amount:f}")
