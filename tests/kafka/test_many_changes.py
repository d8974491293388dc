"""Many changes at once, from processes that share nothing but Kafka."""

import asyncio
import json
import subprocess
from collections import Counter
from contextlib import AsyncExitStack

import pytest

from stream_alloc.core.errors import BudgetError
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.deployment import changes
from stream_alloc.deployment.changes import Publisher, publish
from stream_alloc.deployment.planning import Conflict, Request
from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.deployment.registry import read_definitions
from stream_alloc.kafka.client import KafkaWriter
from stream_alloc.kafka.log import Fenced, LogError
from stream_alloc.kafka.settings import Connection, Names
from tests.support.deployment import COMMAND, clean_env, to_toml
from tests.worker.accidents import BUDGETS


def budget(name, **keys):
    return parse_budget(name, BUDGETS["b"] | keys)


def through(count, site, scenario):
    """Runs `scenario` on that many connections. Returns its result, and each name's revision and amount."""

    async def run():
        async with AsyncExitStack() as stack:
            connection = Connection(site.bootstrap, Names(site.prefix))
            sites = [await stack.enter_async_context(open_deployment(connection)) for _ in range(count)]
            await publish(sites[0], [budget("b")], partitions=1)
            result = await scenario(*sites)
            known = await read_definitions(sites[0].log, sites[0].names, fenced=True)
        return result, {name: (each.revision, int(each.budget.table()["amount"])) for name, each in known.items()}

    result, stored = asyncio.run(run())
    commands = Counter((each["budget"], each["revision"]) for each in site.read("events"))
    assert commands == {(name, number + 1): 1 for name, (last, _) in stored.items() for number in range(last)}
    return result, stored


@pytest.mark.slow
def test_four_first_applies_at_once_are_all_applied(site, tmp_path):
    def start(name):
        (path := tmp_path / f"{name}.toml").write_text(to_toml({name: BUDGETS["b"]}))
        return subprocess.Popen([*COMMAND, "apply", path], env=clean_env() | site.env, stdout=subprocess.PIPE)

    processes = {name: start(name) for name in "abcd"}
    for name, process in processes.items():
        assert (process.communicate(timeout=200)[0].decode(), process.returncode) == (f"{name}: created\n", 0)
    assert sorted(each["budget"] for each in site.read("events")) == list("abcd")
    assert len({json.loads(each.value())["id"] for each in site.records("budgets") if each.partition() == 0}) == 1


def test_applies_that_fence_each_other_each_have_their_effect_once(site):
    async def scenario(*sites):
        changed = [[budget("b", amount=200 + at), budget(f"n{at}")] for at in range(len(sites))]
        return await asyncio.gather(*map(publish, sites, changed))

    outcomes, stored = through(6, site, scenario)
    assert all([change.verb for change in each.changes] == ["changed", "created"] for each in outcomes)
    revisions = [each.changes[0].revision for each in outcomes]
    assert sorted(revisions) == [2, 3, 4, 5, 6, 7]
    assert stored == {"b": (7, 200 + revisions.index(7))} | {f"n{at}": (1, 100) for at in range(6)}


def test_a_hundred_changes_through_two_publishers_and_one_winner_for_a_revision(site):
    requests = [Request([budget(f"n{at}")], expected={f"n{at}": 0}) for at in range(100)]
    requests += [Request([budget("b", amount=200 + at)], expected={"b": 1}) for at in range(4)]
    requests += [Request([budget("whole"), budget("b", step=2)])]

    async def scenario(*sites):
        publishers = [Publisher(each) for each in sites]

        async def send(at):
            await asyncio.sleep(at * 7 % 100 / 200)  # some arrive during a transaction
            return await publishers[at % 2].publish(requests[at])

        return await asyncio.gather(*map(send, range(len(requests))), return_exceptions=True)

    results, stored = through(2, site, scenario)
    assert [each.changes[0].verb for each in results[:100]] == ["created"] * 100
    [winner] = [at for at, each in enumerate(results[100:104]) if not isinstance(each, Conflict)]
    assert isinstance(results[104], BudgetError)
    assert stored == {"b": (2, 200 + winner)} | {f"n{at}": (1, 100) for at in range(100)}


@pytest.mark.parametrize("landed", [True, False])
def test_a_commit_of_unknown_outcome_is_told_truly_though_another_change_has_followed(site, monkeypatch, landed):
    commit = KafkaWriter.commit

    async def scenario(ours, theirs):
        async def lose_the_answer(writer):
            monkeypatch.undo()
            if landed:
                await commit(writer)
            await publish(theirs, [budget("b", amount=300)])
            raise LogError("committing: the commit got no answer")

        monkeypatch.setattr(KafkaWriter, "commit", lose_the_answer)
        request = Request([budget("b", amount=200)], expected={"b": 1})
        return await asyncio.gather(Publisher(ours).publish(request), return_exceptions=True)

    [result], stored = through(2, site, scenario)
    assert result.changes[0].revision == 2 if landed else isinstance(result, Conflict)
    assert stored == {"b": (3 if landed else 2, 300)}


def test_a_change_that_never_gets_its_turn_says_so(site, monkeypatch):
    async def fenced(writer, batches):
        raise Fenced("writing: a newer producer")

    async def scenario(ours):
        monkeypatch.setattr(KafkaWriter, "send_and_locate", fenced)
        monkeypatch.setattr(changes, "_PATIENCE_SECONDS", 0)
        with pytest.raises(LogError, match="other changes under this prefix kept coming first"):
            await publish(ours, [budget("b", amount=200)])

    assert through(1, site, scenario)[1] == {"b": (1, 100)}
