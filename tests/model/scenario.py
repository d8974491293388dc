"""Short written stories, which the model judges. scenarios/*.txt holds them, each under a line `# its name`.

    replayed                        Every record arrives 400 days after its time
    in-process                      Through `Allocator`; otherwise through a partition
    TIME apply NAME key=value ...   A budget, or the keys of it that change; null removes one
    TIME delete NAME
    TIME event field=value ...      On stream "s". `late` is how many ms its `ts` lies before TIME
    TIME unset-clock field=value    A tick with `ts` 0, which must be refused
    TIME restart                    From the stored state

TIME is UTC, and values are JSON without spaces.
"""

import json
from datetime import datetime
from pathlib import Path

from tests.model.comparison import Judge
from tests.model.periods import DAY
from tests.model.products import InProcess, OnALog


def written():
    """Each scenario's lines, by its name."""
    text = "".join("\n" + path.read_text() for path in sorted(Path(__file__).with_name("scenarios").glob("*.txt")))
    blocks = [block.strip().splitlines() for block in text.split("\n# ")[1:]]
    scenarios = {name: lines for name, *lines in blocks}
    assert len(scenarios) == len(blocks), "two scenarios have one name"
    return scenarios


def tell(name, lines):
    judge = Judge(InProcess() if "in-process" in lines else OnALog(), 400 * DAY * ("replayed" in lines))
    tables = {}
    with judge.showing_its_log(name):
        for time, verb, *words in (line.split() for line in lines if line not in ("in-process", "replayed")):
            judge.now = round(datetime.fromisoformat(f"{time}Z").timestamp() * 1000)
            pairs = (word.split("=", 1) for word in words if "=" in word)
            fields = {"stream": "s"} | {key: json.loads(value) for key, value in pairs}
            match verb:
                case "apply":
                    table = tables.get(words[0], {}) | fields
                    table = {key: value for key, value in table.items() if value is not None}
                    if judge.change(words[0], table):
                        tables[words[0]] = table
                case "delete":
                    judge.change(words[0], None)
                case "event":
                    event = {"ts": judge.now - fields.pop("late", 0)} | fields
                    assert not judge.is_undefined(event), "the model does not know this event's answer"
                    judge.event(event)
                case "unset-clock":
                    judge.unset_clock(fields)
                case "restart":
                    judge.product.restart()
                case _:
                    raise ValueError(f"unknown step {verb!r}")
    return judge
