"""Plays a recorded run to today's core, and finds where it differs."""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

from msgspec import json

from tests.support.recording import Player

MISSING = "<missing>"


class Difference(NamedTuple):
    run: str  # "story 7": the workload and its seed
    offset: int
    event: dict  # or the command
    output: str  # "decisions", "notices", "dead_letters" or "status"
    budget: str | None
    fields: set  # that differ; empty if one side has no such record
    then: dict  # the record, or {} if there was none
    now: dict
    earlier: list  # (event, recorded outputs) for each record before this one

    def __str__(self):
        tables = [
            event["table"] for event, _ in self.earlier if event.get("budget") == self.budget and "table" in event
        ]
        values = [
            f"  {key}: {self.then[key]!r} then, {self.now.get(key, MISSING)!r} now" for key in sorted(self.fields)
        ]
        head = f"{self.run}, offset {self.offset}: the {self.output} of budget {self.budget} differ"
        lines = (f"event: {self.event}", f"then: {self.then}", f"now: {self.now}", f"table: {tables[-1:]}")
        return "\n".join((head, *values, *lines))


class Mend(NamedTuple):
    """A deliberate change. If it `lasts`, the budget and its rival campaigns go their own way from there on."""

    why: str
    explains: Callable[[Difference], bool]
    lasts: bool = True


def holds(now, then):
    """A record may have gained fields."""
    if isinstance(now, dict) and isinstance(then, dict):
        return now == then or all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


def read(value):
    return json.decode(value) if value.endswith("}") else {"text": value}


class Playback:
    def __init__(self, name, run, mends):
        self.name, self.run, self.mends = name, run, mends
        self.parted = set()
        self.compared = 0  # recorded outputs that were held to

    def from_the_start(self):
        self._play(Player(), restart_every=None)
        return self

    def from_the_stored_state(self):
        """Then it stores and restarts now and then, which must change nothing either."""
        player = Player(self.run["state"])
        offset = player.partition.position - 1
        arrived, _, then = self.run["steps"][offset]
        self._compare(offset, "status", player.status(arrived), then["status"])
        self._play(player, restart_every=len(self.run["steps"]) // 6)
        return self

    def _play(self, player, restart_every):
        start = player.partition.position
        for offset, (arrived, value, then) in enumerate(self.run["steps"][start:], start):
            try:
                now = player.play(arrived, value) | ({"status": player.status(arrived)} if "status" in then else {})
                if restart_every and offset % restart_every == 0:
                    player = Player(player.store())
            except Exception as error:
                error.add_note(f"{self.name}, offset {offset}: {value}")
                raise
            for output in then:
                self._compare(offset, output, now[output], then[output])

    def _compare(self, offset, output, now, then):
        if self.parted or now != then:
            for budget in dict.fromkeys(each.get("budget") for each in then + now):
                own = ([each for each in records if each.get("budget") == budget] for records in (now, then))
                for ours, theirs in zip_longest(*own, fillvalue={}):
                    if budget not in self.parted and not (ours and theirs and holds(ours, theirs)):
                        self._excuse(offset, output, budget, ours, theirs)
            ours, theirs = ([each.get("budget") for each in records] for records in (now, then))
            order = [[name for name in each if ours.count(name) == theirs.count(name)] for each in (ours, theirs)]
            assert self.parted or order[0] == order[1], f"{self.name}, offset {offset}: {output} in another order"
        self.compared += sum(each.get("budget") not in self.parted for each in then)

    def _excuse(self, offset, output, budget, now, then):
        *earlier, (event, _) = ((read(value), made) for _, value, made in self.run["steps"][: offset + 1])
        fields = {key for key in then if now and not holds(now.get(key, MISSING), then[key])}
        difference = Difference(self.name, offset, event, output, budget, fields, then, now, earlier)
        mends = [mend for mend in self.mends if mend.explains(difference)]
        if not mends:
            raise AssertionError(str(difference))
        if any(mend.lasts for mend in mends):
            status = self.run["steps"][-1][2]["status"]
            streams = {each["budget"]: each["stream"] for each in status if each["kind"] == "auction"}
            self.parted |= {budget, *(name for name, stream in streams.items() if stream == streams.get(budget))}
