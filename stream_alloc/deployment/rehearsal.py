"""Changes tried on a copy of the committed state, before they are sent."""

from collections import defaultdict
from collections.abc import Sequence

from stream_alloc.core.partition import restore
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment import advice
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.log import read_compacted


async def rehearse(deployment: Deployment, homes: int, budgets: Sequence[Budget], now: int) -> dict[str, list[str]]:
    """For each budget, what its change reaches. Raises BudgetError for one that a worker would refuse."""
    by_home, lines = defaultdict(list), {}
    for budget in budgets:
        by_home[home_partition(budget.stream, homes)].append(budget)
    for home, changed in by_home.items():
        records = await read_compacted(deployment.log, deployment.names.state, home, fenced=False)
        router = restore.restore(home, records).router if records else Router()
        for budget in changed:
            note = router.apply(budget, now)
            lines[budget.name] = advice.reach(router.accounts[budget.name], now)
            if note:
                lines[budget.name].append(f"that voids the floor of the window ({note}); what is spent stays spent")
    return lines
