"""Draws every dashboard over the demo, or over 1,000 budgets of which a few are in trouble: `make pictures`."""

import argparse
import random
import subprocess
import tempfile
import time
import uuid
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

from tests.deploy import troubles
from tests.deploy.watching import demo, firing, watch
from tests.support.deployment import Deployment
from tests.support.services import kafka_address, spare_port, tool
from tests.support.shared import ROOT

GRAFANA = ROOT / "deploy/grafana"
# Each with the dashboard of its kind.
OF_THE_DEMO = {
    "generated-orders": "sell",
    "generated-schedule": "sell",
    "usd-jpy-deadline": "sell",
    "generated-items": "knapsack",
}
OF_THE_DEMO |= {"generated-keywords": "auction", "generated-leases": "auction"}
OF_THE_THOUSAND = {"missed_deadline": "sell", "desk-001": "buy", "falling_short": "knapsack", "overrun": "auction"}


def healthy_budgets(count):
    day = {"period": "day"}
    kinds = [troubles.SALE | day, troubles.SALE | day | {"kind": "buy"}, troubles.ITEMS | day | {"amount": 5000}]
    return {
        f"desk-{number:03}": kinds[number % 3] | {"stream": f"{'items' if number % 3 == 2 else 'fx'}-{number % 20}"}
        for number in range(count)
    }


def play_a_thousand(site, seconds):
    in_trouble, chance = troubles.troubles(), random.Random(1)
    site.apply(troubles.tables(in_trouble) | healthy_budgets(1000 - len(in_trouble)))
    site.produce(troubles.events(in_trouble))
    prices = [chance.uniform(120, 180) for _ in range(20)]
    for _ in range(seconds):
        prices = [price + chance.gauss(0, 1) for price in prices]
        site.produce(
            [{"stream": f"fx-{at}", "price": round(price, 2)} for at, price in enumerate(prices)]
            + [{"stream": f"items-{at}", "value": chance.uniform(5, 40), "weight": 5} for at in range(20)]
        )
        time.sleep(1)


def draw(url, seconds, budgets, folder):
    jobs = [part for name in ("budgets", "operations") for part in (f"dashboards/{name}.json", folder / f"{name}.png")]
    for budget, kind in budgets.items():
        jobs += [f"dashboards/{kind}.json?{urlencode({'job': 'stream-alloc', 'budget': budget})}"]
        jobs += [folder / f"{budget}.png"]
    subprocess.run([tool("node"), "draw/draw.js", url, str(seconds), *jobs], cwd=GRAFANA, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", choices=("demo", "thousand"), nargs="?", default="demo")
    parser.add_argument("--seconds", type=int, default=300, help="how long to watch before drawing")
    parser.add_argument("--into", type=Path, default=Path("pictures"))
    options, port = parser.parse_args(), spare_port()
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka = stack.enter_context(kafka_address(directory))
        if options.scene == "demo":
            targets = stack.enter_context(demo(directory, "--bootstrap", kafka))
            query = stack.enter_context(watch(directory, *targets, hurried=False, port=port))
            time.sleep(options.seconds)
        else:
            site = stack.enter_context(Deployment(kafka, f"t{uuid.uuid4().hex[:10]}", directory))
            query = stack.enter_context(watch(directory, site.worker().url, hurried=False, port=port))
            play_a_thousand(site, options.seconds)
        budgets = OF_THE_DEMO if options.scene == "demo" else OF_THE_THOUSAND
        draw(f"http://127.0.0.1:{port}", options.seconds, budgets, (options.into / options.scene).resolve())
        print("alerts firing:", sorted(firing(query), key=str) or "none")


if __name__ == "__main__":
    main()
