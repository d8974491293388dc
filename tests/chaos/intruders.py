"""Faults that come through the front door: others' transactions, poison input, and many `apply` at once.

Each runs in a thread, since Kafka may be away, and says whether it reached Kafka. What it wrote is judged from the log.
"""

import itertools
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import orjson
from confluent_kafka import KafkaException

from tests.support.deployment import to_toml

FOREIGN, WIDE, QUIET = "foreign", "wide", "quiet"
OVERSIZED = b'{"stream": "nobody", "padding": "' + b"x" * 100_000 + b'"}'
APPLIERS, ON_A_STREAM = 4, 200
_KNAPSACK = {"kind": "knapsack", "amount": 1000, "step": "0.01", "low": 1, "high": 10}


def crowded_budgets():
    """The long names weigh as much in a page of ids as a thousand UUIDs."""
    sale = _KNAPSACK | {"kind": "sell", "stream": QUIET, "emit": "actions", "max_age": "1m"}
    wide = {f"{WIDE}/{number}".ljust(200, "-"): _KNAPSACK | {"stream": WIDE} for number in range(ON_A_STREAM)}
    return wide | {f"{QUIET}/{number}": sale for number in range(ON_A_STREAM)}


class Intruders:
    def __init__(self, site, load):
        self._site, self._load, self._numbers = site, load, itertools.count(1)
        self._producer = site.producer(
            **{"compression.type": "zstd", "linger.ms": 100, "message.timeout.ms": 0},
            **{"batch.size": 30 << 20, "message.max.bytes": 30 << 20},
        )
        self._applied = []  # the name and amount of each `apply` that succeeded

    def foreign_transaction(self, ending, partition, over):
        """It stays open until the round is `over`, unless it is `quick`. The broker ends one that is `abandoned`."""
        number, delivered = next(self._numbers), []
        timeout = 6000 if ending == "abandoned" else 20_000
        settings = {"transactional.id": f"{FOREIGN}-{number}", "transaction.timeout.ms": timeout, "linger.ms": 100}
        producer = self._site.producer(**settings)
        with suppress(KafkaException):
            producer.init_transactions(30)
            producer.begin_transaction()
            for at in range(15):  # a quick one's batch is larger than a fetch
                event = {"stream": "goods/0", "id": f"{FOREIGN}-{number}-{at}", "ts": self._load.latest_ts}
                event |= {"value": 0.1, "weight": 0.01, "padding": "x" * 50_000 * (ending == "quick")}
                producer.produce(
                    self._site.topic("events"),
                    orjson.dumps(event),
                    partition=partition,
                    on_delivery=lambda error, _: delivered.append(not error),
                )
            producer.flush(30)
            over.wait(0.3 if ending == "quick" else None)
            if ending != "abandoned":
                (producer.abort_transaction if ending == "aborted" else producer.commit_transaction)(30)
        producer.purge()  # librdkafka's threads spin for as long as they hold records that can't be sent
        return any(delivered)

    def poison(self, kind):
        number = next(self._numbers)
        if kind == "oversized":  # a few kilobytes that unpack to 10 MB of dead letters
            key, values = "nobody", [OVERSIZED] * 100
        elif kind == WIDE:  # every budget accepts each, and remembers its id
            items = ({"stream": WIDE, "id": f"{number}-{at}", "value": 0.1, "weight": 0.01} for at in range(24))
            key, values = WIDE, map(orjson.dumps, items)
        else:  # much work, and no decision
            key, values = QUIET, [orjson.dumps({"stream": QUIET, "price": 0.5})] * 2000
        for value in values:
            self._producer.produce(self._site.topic("events"), value, key)
        return not self._producer.flush(300)

    def applies(self):
        with ThreadPoolExecutor(APPLIERS) as pool:
            return sum(pool.map(self._apply, range(APPLIERS))) > 1

    def _apply(self, which):
        """Two of them change one budget."""
        name, amount = f"applied/{which % (APPLIERS - 1)}", 1000 + next(self._numbers)
        path = self._site.directory / f"applied-{amount}.toml"
        path.write_text(to_toml({name: _KNAPSACK | {"amount": amount}}))
        result = self._site.run("apply", path, expect=None, timeout=600)
        if result.returncode:  # it may find Kafka away, or so slow that its patience ends
            print("an apply failed:", result.stderr.strip(), flush=True)
            assert result.returncode == 1
            assert "newer producer" not in result.stderr
        else:
            self._applied.append((name, amount))
        return not result.returncode

    def check(self, commands, wide_items, statuses):
        revisions = defaultdict(list)
        for command in commands:
            revisions[command["budget"]].append(command["revision"])
        for name, found in revisions.items():
            assert found == list(range(1, len(found) + 1 if name.startswith("applied") else 2)), (name, found)
        sent = Counter((each["budget"], int(each["table"]["amount"])) for each in commands)
        assert set(sent.values()) == {1}, "a change was sent twice"
        assert sent.keys() >= set(self._applied), "a change was lost"
        for name in crowded_budgets():
            assert statuses[name]["seq"] == (wide_items if name.startswith(WIDE) else 0), statuses[name]
