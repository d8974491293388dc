import sys
from pathlib import Path

import click

from stream_alloc.audit.checkpoint import Checkpoint
from stream_alloc.audit.findings import Findings
from stream_alloc.audit.replay import audit as replay
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import print_json, progress, say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import UsageError, counted
from stream_alloc.core.records.commands import Signer
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.state_files import load, save
from stream_alloc.kafka.settings import Connection

_COUNTS = ("budgets", "events", "decisions", "postings", "dead_letters", "forwards", "undecided_offsets")


@command("", "--checkpoint alloc.checkpoint")
@click.option(
    "--checkpoint",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Check from the point that this file records, or from now if it is new, and move it on.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@connection_options
def audit(connection: Connection, checkpoint: Path | None, as_json: bool) -> None:
    """Replay the events and check the published decisions and postings.

    It exits 1 on any difference.
    """
    earlier = load(checkpoint, Checkpoint) if checkpoint and checkpoint.exists() else None
    since = earlier.points if earlier else [] if checkpoint else None
    replayed = 0

    async def work(deployment: Deployment) -> Findings:
        manifest, _ = await deployment.verify()
        if earlier and earlier.deployment != manifest.id:
            raise UsageError(f"{checkpoint} is the checkpoint of another deployment. Give each prefix its own file")
        signer = Signer(connection.command_keys, manifest.id) if manifest.signer else None
        with progress(lambda: f"{replayed:,} events replayed") as update:

            def count(events: int) -> None:
                nonlocal replayed
                replayed = events
                update()

            findings = await replay(
                deployment.log, deployment.names, manifest.seeded, manifest.events_topic_id, signer, count, since
            )
        if checkpoint and not findings.difference:
            save(checkpoint, Checkpoint(manifest.id, findings.points))
        return findings

    findings = with_deployment(connection, work)
    if checkpoint and not earlier:
        findings.unchecked.append("everything so far, since the checkpoint is new and begins at the present state")
    advice = _advice(findings, checkpoint, is_new=earlier is None)
    counts = {name: findings.counts[name] for name in _COUNTS}
    if as_json:
        print_json({**counts, "difference": findings.difference, "unchecked": findings.unchecked, "advice": advice})
    else:
        say(f"DIFFERENCE: {findings.difference}" if findings.difference else "no differences")
        say(", ".join(counted(count, name.replace("_", " ").removesuffix("s")) for name, count in counts.items()))
        for note in findings.unchecked:
            say(f"not checked: {note}")
        if advice:
            say(advice)
    sys.exit(1 if findings.difference else 0)


def _advice(findings: Findings, checkpoint: Path | None, is_new: bool) -> str | None:
    if checkpoint is None:
        advice = "For a full check from now on, run `stream-alloc audit --checkpoint FILE` now and then regularly"
        return advice if findings.unreplayed and not findings.difference else None
    if findings.difference:
        return f"{checkpoint} was not moved on. Once the difference is explained, go on with a new file"
    if is_new:
        return f"The next audit with {checkpoint} checks all from here on. One without it checks what came before"
    if findings.unreplayed:
        return f"{checkpoint} was moved on, so the next audit is a full one if it comes within the topics' retention"
    return None
