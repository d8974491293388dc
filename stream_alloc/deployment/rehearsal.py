"""Changes tried on a copy of the committed state, before they are sent."""

from collections.abc import Sequence

from stream_alloc.core.partition import restore
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment import advice
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.log import read_compacted


class Rehearsal:
    """Each partition is read once, and later changes are tried on top of earlier ones."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._routers: dict[int, Router] = {}

    async def router_of(self, budget: Budget, homes: int) -> Router:
        home, deployment = home_partition(budget.stream, homes), self._deployment
        if home not in self._routers:
            await deployment.topic(deployment.names.state)
            records = await read_compacted(deployment.log, deployment.names.state, home, fenced=False)
            self._routers[home] = restore.restore(home, records).router if records else Router()
        return self._routers[home]

    async def provide(self, pool: Budget, homes: int, now: int) -> None:
        """For campaigns that are to join a pool which no worker has started yet."""
        router = await self.router_of(pool, homes)
        if pool.name not in router.accounts or router.accounts[pool.name].calendar.deleted:
            router.apply(pool, now)

    async def reach(self, budgets: Sequence[Budget], homes: int, now: int) -> dict[str, list[str]]:
        """For each budget, what its change reaches. Raises BudgetError for one that a worker would refuse."""
        lines = {}
        for budget in budgets:
            router = await self.router_of(budget, homes)
            note = router.apply(budget, now)
            lines[budget.name] = advice.reach(router.accounts[budget.name], now)
            if note:
                lines[budget.name].append(f"that voids the floor of the window ({note}); what is spent stays spent")
        return lines
