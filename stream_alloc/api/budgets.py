"""Reading and changing budgets, as `status`, `apply` and `delete` do."""

import asyncio
import heapq
import re
import time
from dataclasses import replace
from typing import Annotated, Any, Final

from litestar import Response, delete, get, patch, put
from litestar.params import HeaderParameter, QueryParameter
from msgspec import Struct

from stream_alloc.api.bodies import Call, Name, check_parameters, name_in, parsed, service_of
from stream_alloc.api.refusals import Refusal, naming
from stream_alloc.api.service import WORKER_SECONDS
from stream_alloc.core.records.budget import ALL_KEYS
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.parsing import check_nesting
from stream_alloc.deployment import advice
from stream_alloc.deployment.mirror import Mirror
from stream_alloc.deployment.planning import NoSuchBudget, Request
from stream_alloc.deployment.registry import Definition
from stream_alloc.monitoring.problems import problems_of

_ONE: Final = "/v1/budgets/{name:str}"
_CHANGED: Final = {
    202: "Kafka has the change, and no worker has applied it yet",
    412: "The budget has another revision",
}

DryRun = Annotated[bool, QueryParameter(description="Check and describe the change, and make none.")]
IfMatch = Annotated[str | None, HeaderParameter(name="If-Match", description="Only at this ETag; `*` for any.")]
IfNoneMatch = Annotated[str | None, HeaderParameter(name="If-None-Match", description="`*`: only if it is new.")]


class Budget(Struct):
    """`definition` has its keys, and `status` what `status --json` gives. Either may be `age_seconds` out of date."""

    name: str
    revision: int
    definition: dict[str, Any]
    status: dict[str, Any] | None
    age_seconds: float


class Changed(Budget):
    """`change` is created, changed, unchanged, deleted, resumed or resent. The rest is what `apply` would print."""

    change: str
    effects: list[str]
    warnings: list[str]


class Page(Struct):
    """Give `next` as `after` for the next page. It is null on the last."""

    budgets: list[Budget]
    next: str | None
    age_seconds: float


@get("/v1/budgets")
async def list_budgets(
    request: Call,
    after: Annotated[str, QueryParameter(description="Only names that sort after this.")] = "",
    limit: Annotated[int, QueryParameter(ge=1, le=1000)] = 100,
) -> Response[Page]:
    """A page of the budgets that are not deleted, by name."""
    mirror, budgets = service_of(request).mirror, []
    await mirror.loaded()
    known = mirror.registry.definitions
    names = heapq.nsmallest(limit + 1, (name for name in known if name > after and not known[name].deleted))
    for definition in [known[name] for name in names[:limit]]:
        await asyncio.sleep(0)  # for bids
        await mirror.loaded()
        budgets.append(_view(mirror, definition))
    age = round(mirror.age(), 3)
    return Response(Page(budgets, names[-2] if len(names) > limit else None, age), headers={"Age": str(int(age))})


@get(_ONE)
async def read_budget(request: Call, name: Name) -> Response[Budget]:
    """One budget, with its revision as the ETag."""
    mirror, name = service_of(request).mirror, name_in(name)
    await mirror.loaded()
    definition = mirror.registry.definitions.get(name)
    if definition is None or definition.deleted:
        raise NoSuchBudget(name)
    view = _view(mirror, definition)
    return Response(view, headers={"ETag": f'"{view.revision}"', "Age": str(int(view.age_seconds))})


@put(_ONE, opt={"takes": "Keys", "answers": {201: "Created, and applied by a worker", **_CHANGED}})
async def put_budget(
    request: Call, name: Name, dry_run: DryRun = False, if_match: IfMatch = None, if_none_match: IfNoneMatch = None
) -> Response[Changed]:
    """Creates a budget, or replaces its keys. What it has spent stays spent, even after a deletion."""
    name, keys = name_in(name), await _keys(request)
    with naming({"name", *ALL_KEYS, *keys}):
        return await _change(request, Request([parse_budget(name, keys)]), dry_run, if_match, if_none_match)


@patch(_ONE, opt={"takes": "Patch", "answers": _CHANGED})
async def patch_budget(
    request: Call, name: Name, dry_run: DryRun = False, if_match: IfMatch = None
) -> Response[Changed]:
    """Changes the keys that are given, and removes those that are null."""
    name, keys = name_in(name), await _keys(request)
    with naming({*ALL_KEYS, *keys}):
        return await _change(request, Request(patches={name: keys}), dry_run, if_match)


@delete(_ONE, status_code=200, opt={"answers": _CHANGED})
async def delete_budget(
    request: Call, name: Name, dry_run: DryRun = False, if_match: IfMatch = None
) -> Response[Changed]:
    """Ends a budget."""
    return await _change(request, Request(deletions=[name_in(name)]), dry_run, if_match)


async def _keys(request: Call) -> dict[str, Any]:
    body = await request.body()
    keys = parsed(body, dict[str, Any])
    check_nesting(body, keys)
    return keys


def _view(mirror: Mirror, definition: Definition) -> Budget:
    budget, status = definition.budget, _status(mirror, definition)
    return Budget(budget.name, definition.revision, budget.table(), status, round(mirror.age(), 3))


def _status(mirror: Mirror, definition: Definition) -> dict[str, Any] | None:
    status = mirror.status(definition)
    return status and status | {"problems": list(problems_of(status, time.time_ns() // 1_000_000))}


async def _change(
    request: Call, asked: Request, dry_run: bool, if_match: str | None, if_none_match: str | None = None
) -> Response[Changed]:
    service, [name] = service_of(request), asked.names()
    check_parameters(request, "dry_run")
    mirror = service.mirror
    await service.check_kafka()
    asked = replace(asked, expected=_expected(name, mirror.registry.definitions.get(name), if_match, if_none_match))
    outcome = await (service.publisher.preview if dry_run else service.publisher.publish)(asked)
    [change] = [each for each in outcome.changes if each.budget.name == name]
    is_done = dry_run or await mirror.await_worker(name, change.revision, WORKER_SECONDS)
    known = None if dry_run or not mirror.is_loaded() else mirror.registry.definitions.get(name)
    status, age = (_status(mirror, known), round(mirror.age(), 3)) if known else (None, 0.0)
    effects, warnings = outcome.reach.get(name, []), [] if change.deletes else advice.warnings(change.budget)
    changed = Changed(name, change.revision, change.budget.table(), status, age, change.verb, effects, warnings)
    if dry_run:
        return Response(changed)
    code = 202 if not is_done else 201 if change.verb in ("created", "resumed") else 200
    return Response(changed, status_code=code, headers={"ETag": f'"{change.revision}"'})


def _expected(name: str, known: Definition | None, if_match: str | None, if_none_match: str | None) -> dict[str, int]:
    """The revision that the conditions allow. It is compared again in the change's transaction."""
    revision, exists = known.revision if known else 0, bool(known and not known.deleted)
    if if_none_match is not None:
        if if_none_match != "*" or if_match is not None:
            raise Refusal(400, "If-None-Match can only be *, and not together with If-Match", "If-None-Match")
        if exists:
            raise Refusal(412, "the budget exists already", "If-None-Match")
    elif if_match is None:
        return {}
    elif if_match != "*" or not exists:
        tags = [int(tag) for tag in re.findall(r'(?:^|,)\s*"?([1-9][0-9]{0,17})"?\s*(?=,|$)', if_match)]
        if not tags:
            raise Refusal(412, 'If-Match names no revision that the budget has; an ETag is like "3"', "If-Match")
        revision = revision if revision in tags else max(tags)
    return {name: revision}
