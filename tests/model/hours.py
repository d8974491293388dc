"""What a budget remembers of when it spent: the hour, and no more."""

from collections import defaultdict
from math import inf

from tests.model.periods import period_around


class Hours:
    def __init__(self):
        self.noted = defaultdict(int)  # by entry
        self.spans = []  # each a list of (time, amount)
        self.latest, self.start, self.end = None, -inf, -inf

    def note(self, entries, zone):
        for entry in entries:
            if entry.spent and entry.spent != self.noted[entry]:
                self.add(entry.time, entry.spent - self.noted[entry], zone)
                self.noted[entry] = entry.spent

    def add(self, time, amount, zone):
        if time < self.start or time == -inf:  # booked to an earlier hour than the latest, it stands alone
            self.spans.append([(time, amount)])
            return
        if time >= self.end:
            self.latest, (self.start, self.end) = [], period_around("hour", zone, time)
            self.spans.append(self.latest)
        self.latest.append((time, amount))

    def cut_off_by(self, start):
        """What was spent before `start`, in a span that goes on after it."""
        return sum(amount for span in self.spans if max(span)[0] >= start for time, amount in span if time < start)
