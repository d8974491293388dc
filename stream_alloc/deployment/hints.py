"""Looks at the cluster that only improve a message. One that fails, or is not allowed, says nothing."""

from contextlib import suppress

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.topics import open_admin
from stream_alloc.kafka.settings import Names


async def lacks_workers(deployment: Deployment) -> bool:
    with suppress(StreamAllocError):
        # On a connection of its own, so that a refusal here is not later taken for the cause of a real fault.
        async with open_admin(deployment.connection) as admin:
            return not await admin.group_size(deployment.names.group)
    return False


async def other_prefixes(deployment: Deployment) -> set[str]:
    with suppress(StreamAllocError):
        topics = await deployment.admin.topic_names()
        stems = {topic.rpartition(".")[0] for topic in topics} - {"", deployment.names.prefix}
        return {names.prefix for names in map(Names, stems) if {names.budgets, names.state} <= topics}
    return set()
