"""A new user's usual slips. Each answer must name the cause and say what to do next."""

import json
import logging
import os
import re
import shlex
import signal
import socket
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from stream_alloc import Allocator
from stream_alloc.cli import COMMANDS, cli
from stream_alloc.cli.explanations import WHY, explained
from stream_alloc.core.errors import StreamAllocError, UsageError
from tests.support.deployment import clean_env
from tests.support.services import wait_for

SALE = '[budgets.fx]\nkind = "sell"\nstream = "USDJPY"\namount = 1000\nlow = 140\nhigh = 170\n'
FILES = {
    "sale.toml": SALE,
    "reversed.toml": SALE.replace("140", "180"),
    "misspelt.toml": SALE.replace("high", "hihg"),
    "min.toml": SALE.replace("low", "min"),
    "invented.toml": SALE + "colour = 1",
    "paced.toml": SALE + "pace = true",
    "no-high.toml": SALE.replace("high = 170", ""),
    "no-kind.toml": SALE.replace('kind = "sell"', ""),
    "no-unit.toml": SALE + "max_age = 30",
    "no-quotes.toml": SALE + "max_age = 30s",
    "no-heading.toml": SALE.replace("budgets.", ""),
    "ended.toml": SALE + "ends = 2020-01-01",
    "prices.csv": "date,price\n2026-01-05,150\n2026-01-06,149\n",
    "inverted.csv": "date,price\n2026-01-05,0.0066\n2026-01-06,0.0067\n",
    "lower-case.csv": "symbol,price\nusdjpy,150\n",
    "items.csv": "value,weight\n1,2\n",
    "words.csv": "a,b\nx,y\n",
    "rates.parquet": "PAR1\0\0\0\0PAR1",
}
NEEDS_KAFKA = (
    "status", "tail", "audit", "delete fx", "export out", "settle fx 1 --filled 0", "feed prices.csv --stream USDJPY",
)  # fmt: skip

# The command, its exit status, the cause, and what to do.
WITHOUT_KAFKA = [
    *((line, 1, "can't reach Kafka", "`stream-alloc broker`") for line in (*NEEDS_KAFKA, "run", "apply sale.toml")),
    ("aply sale.toml", 2, "No such command", "Did you mean 'apply'"),
    ("start", 2, "No such command", "apply, delete, run"),
    ("--prefix x status", 2, "--prefix", "flags go after it"),
    ("status --bootstrap http://127.0.0.1:{closed}", 2, "--bootstrap must be", "as in 127.0.0.1:9092"),
    ("run --http 9464", 2, "--http must be", "as in 127.0.0.1:9464"),
    ("run --session-timeout 5s", 2, "'5s'", "number of seconds"),
    ("broker --port {taken} --dir kafka", 1, "already in use", "set --port"),
    ("apply absent.toml", 2, "absent.toml", "No such file"),
    ("apply prices.csv", 2, "not TOML", "[budgets.my-name]"),
    ("apply reversed.toml", 2, "low (180) is above high (170)", "swap them"),
    ("apply misspelt.toml", 2, "unknown key 'hihg'", "did you mean 'high'"),
    ("apply min.toml", 2, "unknown key 'min'", "did you mean 'low'"),
    ("apply invented.toml", 2, "unknown key 'colour'", "lists the keys"),
    ("apply paced.toml", 2, "only to knapsack and auction", "remove it"),
    ("apply no-high.toml", 2, "high is required", "stream-alloc fit"),
    ("apply no-kind.toml", 2, "kind is required", "sell, buy, knapsack, auction"),
    ("apply no-unit.toml", 2, "max_age must be a duration", '"30s"'),
    ("apply no-quotes.toml", 2, "line 7", "need quotes"),
    ("apply no-heading.toml", 2, "unknown table 'fx'", "[budgets.my-name]"),
    ("feed prices.csv", 2, "no column names the stream", "--stream NAME"),
    ("feed sale.toml", 2, "is a budgets file", "`stream-alloc apply`"),
    ("feed words.csv", 2, "no rows of numbers", "must hold prices"),
    ("feed prices.csv --map price=close", 2, "no column 'close'", "2='price'"),
    ("feed http://127.0.0.1:{closed}/x", 2, "http:// is no source", "pipe to `feed -`"),
    ("feed kafka://t --schema-registry http://127.0.0.1:{closed}", 2, "needs an extra", "pip install '.[registry]'"),
    ("fit rates.parquet", 2, "Parquet", "pip install '.[files]'"),
    ("fit prices.csv --kind auction", 2, "nothing to fit", "Check --kind"),
    ("backtest sale.toml --budgets prices.csv", 2, "prices.csv: the budgets file is not TOML", "[budgets.my-name]"),
    ("backtest lower-case.csv --budgets sale.toml", 0, "such as 'usdjpy'", "the budgets read 'USDJPY'"),
    ("backtest items.csv --budgets sale.toml", 0, "read price events", "check its stream, kind"),
    ("backtest inverted.csv --budgets sale.toml", 0, "beyond the bounds of 'fx'", "stream-alloc fit"),
    ("settle fx 1", 2, "--filled and --price for an order", "--spent"),
    ("settle fx 1 --filled 5", 2, "--filled needs --price", "average price"),
]
BEFORE_APPLY = [
    (line, 1, "--prefix", "run `stream-alloc apply`") for line in NEEDS_KAFKA if not line.startswith("delete")
]
WITHOUT_A_WORKER = [
    ("status --prefix {prefix}x", 1, "Check --prefix", "This Kafka has budgets under '"),
    ("status", 0, "changes wait for a worker", "`stream-alloc run`"),
    ("feed lower-case.csv", 0, "no worker is running", "`stream-alloc run`"),
    ("feed lower-case.csv", 0, "no budget read stream 'usdjpy'", "the budgets read 'USDJPY'"),
    ("tail --from-start --until-end", 0, "no worker is running", "`stream-alloc run`"),
    ("tail --until-end", 0, "--until-end alone", "add --from-start"),
    ("run --http 127.0.0.1:{taken}", 1, "already in use", "its own --http"),
    ("apply ended.toml --dry-run", 0, "ends has already passed", "check the date"),
    ("delete xf", 2, "no budget 'xf'", "`stream-alloc status` lists them"),
]
WITH_A_WORKER = [
    ("status", 0, "no offer has reached 'fx'", "name the stream exactly ('USDJPY')"),
    ("tail --from-start --until-end", 0, "decisions is empty", "`stream-alloc status`"),
    ("settle fx 1 --spent 5", 2, "is of kind sell", "settle it with --filled"),
]


class User:
    """Types commands in this process. The default Kafka is a closed port."""

    def __init__(self, closed, taken):
        self.blanks = {"closed": closed, "taken": taken}
        self.env = {"STREAM_ALLOC_BOOTSTRAP": f"127.0.0.1:{closed}"}

    def types(self, line):
        result = CliRunner().invoke(cli, shlex.split(line.format(**self.blanks)), env=self.env)
        if isinstance(error := result.exception, StreamAllocError):
            return 2 if isinstance(error, UsageError) else 1, str(error)
        assert error is None or isinstance(error, SystemExit), result.exc_info
        return result.exit_code, result.output

    def slips(self, line, status, cause, remedy):
        exited, said = self.types(line)
        assert (exited, cause in said, remedy in said) == (status, True, True), f"{line}: {said}"


@pytest.fixture
def user(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    for name in os.environ.keys() - clean_env().keys():
        monkeypatch.delenv(name)
    # What a command does to its process must not outlast the test.
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr("stream_alloc.cli.run._collect_garbage_rarely", lambda: None)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as taken:
        closed.bind(("127.0.0.1", 0))
        yield User(closed.getsockname()[1], taken.getsockname()[1])
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("slip", WITHOUT_KAFKA, ids=lambda slip: slip[0])
def test_a_slip_without_kafka(user, slip, monkeypatch):
    for extra in ("pyarrow", "stream_alloc.feeds.registry.decoding"):
        monkeypatch.setitem(sys.modules, extra, None)
    user.slips(*slip)


def test_the_slips_on_the_way_to_a_first_decision(user, site):
    user.env, user.blanks["prefix"] = site.env, site.prefix
    for slip in BEFORE_APPLY:
        user.slips(*slip)
    assert user.types("apply sale.toml --partitions 1")[0] == 0
    for slip in WITHOUT_A_WORKER:
        user.slips(*slip)
    worker = site.worker().ready()
    site.read("notices", count=1)
    for slip in WITH_A_WORKER:
        user.slips(*slip)
    assert "warning" not in user.types("feed prices.csv --stream USDJPY")[1]
    decisions = site.read(count=2)
    assert [json.loads(line) for line in user.types("tail --from-start --until-end")[1].splitlines()] == decisions
    assert "price=149.0 threshold=150.0" in user.types("tail --from-start --until-end --explain")[1]
    assert "no offer" not in user.types("status")[1]
    worker.stop()
    wait_for(lambda: "no worker is running" in user.types("status")[1])


@pytest.mark.parametrize("name", COMMANDS)
def test_help_gives_examples_that_parse_before_any_flag(user, name):
    command, (_, said) = cli.get_command(None, name), user.types(f"{name} --help")
    examples = said[said.index("\nExample") : said.index("\nOptions:")].splitlines()[2:]
    assert examples
    for file in ("alloc.export", "api.token", "api.pem", "api.key", "trades.csv", "bill.csv"):
        Path(file).touch()
    for example in examples:
        program, named, *arguments = shlex.split(re.split(" [|<>] ", example)[0])
        assert (program, named) == ("stream-alloc", name)
        command.make_context(name, arguments)


# With nothing spent the threshold is `low`, which is 2.
@pytest.mark.parametrize(
    ("keys", "offer", "why"),
    [
        ({"kind": "sell"}, {"price": 3}, "price=3.0 threshold=2.0"),
        ({"kind": "sell"}, {"price": 1}, "a sale waits for a price above the threshold"),
        ({"kind": "buy"}, {"price": 10}, "a purchase waits for a price below the threshold"),
        ({"kind": "knapsack"}, {"value": 6, "weight": 2}, "its value per weight, 3, is at or above"),
        ({"kind": "knapsack"}, {"value": 6, "weight": 4}, "worth a weight of 3, and it weighs more"),
        ({"kind": "knapsack", "stream": "x"}, {"value": 6, "weight": 4}, "no budget reads stream 'b'"),
        ({"kind": "auction"}, {"type": "auction", "value": 5}, "value / threshold is 2.5\n"),
        ({"kind": "auction", "max_weight": 1}, {"type": "auction", "value": 5}, "is 2.5; cut by max_weight\n"),
        ({"kind": "auction", "amount": 2}, {"type": "auction", "value": 5}, "cut by what is left of amount\n"),
        ({"kind": "sell", "max_amount": 1}, {"price": 3}, "; cut by max_amount\n"),
        (
            {"kind": "auction", "pace": True, "period": "day", "max_weight": 5},
            {"type": "auction", "value": 5},
            "; the guard overruled",
        ),
        ({"kind": "sell"}, {"type": "adjust", "budget": "b", "amount": 1, "price": 3}, "adjusted: an adjustment"),
    ],
)
def test_a_decision_says_why_it_was_made(keys, offer, why):
    allocator = Allocator({"b": {"amount": 100, "step": "0.01", "low": 2, "high": 10} | keys})
    [decision] = allocator.offer({"stream": "b", "id": "a"} | offer)
    assert why in explained(json.dumps(decision).encode()) + "\n"


def test_every_reason_has_its_words():
    [schema] = Path(__file__).parents[2].glob("docs/**/decision.schema.json")
    assert {key.split()[-1] for key in WHY} == set(json.loads(schema.read_text())["properties"]["reason"]["enum"])


@pytest.mark.parametrize("record", [b"\xff\x1b[2J", b"[1]", b'{"action": "sell"}', b'{"id": "\\u001b[2J{x}"}'])
def test_any_record_is_shown_as_harmless_text(record):
    assert explained(record).isprintable()
