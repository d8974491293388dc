"""Statements and adjustments, as their commands."""

from typing import Annotated, Any, Final, Literal

from litestar import Response, get, post
from litestar.params import QueryParameter
from msgspec import Struct, structs

from stream_alloc.api.bodies import Call, Name, check_parameters, name_in, parsed, service_of
from stream_alloc.api.refusals import Refusal, naming
from stream_alloc.api.service import WORKER_SECONDS
from stream_alloc.books import adjusting
from stream_alloc.books.statement import statement
from stream_alloc.core.errors import UsageError

MOST_ROWS: Final = 100_000
_TIME: Final = "A date or time, in the budget's time zone unless it names one."


class Statement(Struct):
    """Every row has `budget` and `amount`. `notes` say what it may lack."""

    rows: list[dict[str, Any]]
    notes: list[str]


class Adjustment(Struct, forbid_unknown_fields=True):
    """`amount`, `value` and `fee` are signed changes. `id` makes it count once, and `at` chooses its window."""

    id: str | int
    amount: str | float
    price: str | float | None = None
    fee: str | float | None = None
    value: str | float | None = None
    at: str | int | None = None
    ref: str | int | None = None
    note: str | None = None


class Adjusted(Struct):
    """`outcome` is adjusted, duplicate or pending. `decision` is the worker's answer."""

    outcome: str
    detail: str
    decision: dict[str, Any] | None


@get("/v1/budgets/{name:str}/statement")
async def read_statement(
    request: Call,
    name: Name,
    start: Annotated[str | None, QueryParameter(name="from", description=_TIME)] = None,
    end: Annotated[str | None, QueryParameter(name="to", description="The first moment to leave out.")] = None,
    by: Annotated[
        Literal["posting", "hour", "day", "window"], QueryParameter(description="A row for each.")
    ] = "window",
) -> Statement:
    """The postings of a budget with `ledger`, or of a pool's campaigns, or their sums."""
    service, rows = service_of(request), []
    check_parameters(request, "from", "to", "by")
    await service.check_kafka()
    async with service.bookkeepers:
        with naming(("from", "to", "ledger")):
            found = await statement(service.mirrored, [name_in(name)], start, end, by)
        async for row in found.rows:
            rows.append(row)
            if len(rows) > MOST_ROWS:
                raise Refusal(422, f"it has over {MOST_ROWS:,} rows; narrow from and to, or sum by day", "by")
    return Statement(rows, found.notes)


@post(
    "/v1/budgets/{name:str}/adjustments",
    status_code=200,
    opt={"takes": Adjustment, "answers": {202: "Kafka has it, and no worker has answered yet"}},
)
async def adjust(request: Call, name: Name) -> Response[Adjusted]:
    """Books a void, a refund, or spend from outside."""
    service, name, body = service_of(request), name_in(name), await request.body()
    check_parameters(request)
    # Once for its form, and again so that numbers keep all their digits.
    fields = structs.asdict(parsed(body, Adjustment)) | parsed(body, dict[str, Any])
    await service.check_kafka()
    with naming(fields):
        async with service.bookkeepers:
            [answer] = await adjusting.adjust(service.mirrored, name, [fields], WORKER_SECONDS)
        if answer.outcome == "refused":
            raise UsageError(answer.message)
    if answer.record:
        await service.mirror.await_offset(name, answer.record["offset"], WORKER_SECONDS)  # so that a read shows it
    return Response(Adjusted(answer.outcome, answer.message, answer.record), status_code=200 if answer.record else 202)
