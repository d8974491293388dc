"""`rewind` and `delete --purge`, as an operator uses them."""

import json
import time

from tests.support.maths import DAY
from tests.support.services import wait_for
from tests.worker.accidents import BUDGETS, OFFER, stamp_ahead


def test_a_wrong_clock_is_reported_and_rewound_and_a_purged_name_is_used_up(site):
    yearly = {"b": BUDGETS["b"] | {"period": "year"}}  # a year, so that no window ends while this runs
    site.apply(yearly, "--partitions", 1)
    site.produce([OFFER])
    stamp_ahead(site, OFFER, int(time.time() * 1000) + 400 * DAY)
    site.produce([OFFER])
    worker = site.worker()
    assert [each["reason"] for each in site.read(count=3)] == ["above_threshold"] * 2 + ["window_closed"]
    wait_for(lambda: worker.metrics().get(("problems", "b", "clock_ahead")))
    assert "b: a worker will rewind it" in site.run("rewind").stdout
    site.produce([OFFER])
    assert site.read(count=4)[-1]["spent"] == "3"
    assert site.run("delete", "b", "--purge").stdout == "b: purged\n"
    wait_for(lambda: site.read("notices")[-1].get("command") == "purge")
    status = json.loads(site.run("status", "--json").stdout)
    assert (status["budgets"], status["purged"]) == (
        [],
        [{"budget": "b", "revision": 3, "seq": 4, "spent_all_windows": "3"}],
    )
    assert "was purged" in site.apply(yearly, expect=2).stderr
    assert (site.audit()["decisions"], site.audit()["unchecked"]) == (4, [])
