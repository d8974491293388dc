import sys

import click

from stream_alloc.audit.findings import Findings
from stream_alloc.audit.replay import audit as replay
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import print_json, progress, say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import counted
from stream_alloc.core.records.commands import Signer
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection

_COUNTS = ("budgets", "events", "decisions", "dead_letters", "forwards", "undecided_offsets")


@click.command(epilog="Example: stream-alloc audit --prefix alloc")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@connection_options
def audit(connection: Connection, as_json: bool) -> None:
    """Replay the events and check what was published. Exits 1 on any difference."""
    replayed = 0

    async def work(deployment: Deployment) -> Findings:
        manifest, _ = await deployment.verify()
        signer = Signer(connection.command_keys, manifest.id) if manifest.signer else None
        with progress(lambda: f"{replayed:,} events replayed") as update:

            def count(events: int) -> None:
                nonlocal replayed
                replayed = events
                update()

            return await replay(
                deployment.log, deployment.names, manifest.seeded, manifest.events_topic_id, signer, count
            )

    findings = with_deployment(connection, work)
    counts = {name: findings.counts[name] for name in _COUNTS}
    if as_json:
        print_json({**counts, "difference": findings.difference, "unchecked": findings.unchecked})
    else:
        say(f"DIFFERENCE: {findings.difference}" if findings.difference else "no differences")
        say(", ".join(counted(count, name.replace("_", " ").removesuffix("s")) for name, count in counts.items()))
        for note in findings.unchecked:
            say(f"not checked: {note}")
    sys.exit(1 if findings.difference else 0)
