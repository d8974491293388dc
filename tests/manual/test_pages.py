"""The manual against the code: its links, its lists and its worked example."""

import json
import re
import tomllib
from math import exp, floor, log

import pytest

from stream_alloc import Allocator, Status
from stream_alloc.cli import COMMANDS, cli
from stream_alloc.core.records.budget import KEYS
from stream_alloc.core.records.dead_letters import REASONS
from stream_alloc.core.trading.checks import CHECKS
from tests.support.manual import PAGES, blocks, page
from tests.support.shared import ROOT

DECISION = json.loads((ROOT / "docs/schemas/decision.schema.json").read_text())["properties"]


def quoted_in(text):
    return set(re.findall(r"`([\w-]+)`", text))


def first_cells(text):
    return "".join(re.findall(r"^\|([^|]*)\|", text, re.M))


def section(name, heading):
    return page(name).partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def anchors(text):
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in re.findall(r"^#+ (.*)", text, re.M)}


def test_every_link_leads_to_a_file_and_a_heading():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            assert target.exists(), (path, file)
            assert not anchor or anchor in anchors(PAGES[target]), (path, file, anchor)


def test_messages_and_alerts_name_pages_and_headings_that_exist():
    sources = [*(ROOT / "stream_alloc").rglob("*.py"), *(ROOT / "deploy").rglob("alerts.yml")]
    pointers = r"(?:'([^']+)' in )?(docs/[\w/-]+\.md)(?:#(\w+))?"
    found = [each for path in sources for each in re.findall(pointers, path.read_text())]
    assert len(found) > 20
    for heading, file, anchor in found:
        assert not heading or f"# {heading}\n" in PAGES[ROOT / file], (file, heading)
        assert not anchor or anchor in anchors(PAGES[ROOT / file]), (file, anchor)


def test_the_list_of_keys_is_the_codes():
    assert quoted_in(first_cells(page("reference/keys"))) == {key for keys in KEYS.values() for key in keys}


def test_the_lists_of_reasons_are_the_codes():
    assert quoted_in(first_cells(section("reference/records", "Dead letters"))) == {"reason", *REASONS}
    reasons = set(DECISION["reason"]["enum"])
    table = "".join(re.findall(r"^\|.*", section("reference/records", "Decisions"), re.M))
    assert quoted_in(table) <= reasons | set(DECISION["action"]["enum"]) | DECISION.keys()
    assert (
        {check.reason for check in CHECKS}
        <= reasons
        <= quoted_in(table + "".join(page(f"reference/{name}") for name in ("trade-rules", "ad-rules", "leases")))
    )


def test_the_list_of_status_fields_is_the_codes():
    of_the_command = {"pending", "problems"}
    assert quoted_in(first_cells(section("reference/records", "Status"))) == {*Status.__annotations__, *of_the_command}


def test_every_command_is_listed_and_every_flag_has_help():
    assert quoted_in(page("reference/commands")) >= set(COMMANDS)
    options = [each for name in COMMANDS for each in cli.get_command(None, name).params if each.opts[0].startswith("-")]
    assert [each.name for each in options if not each.help] == []
    others = {"--build", "--live", "--max-age", "--in-flight", "--help"}  # Docker's, the executor's and click's
    named = {flag for text in PAGES.values() for flag in re.findall(r"(?<=`)--[a-z-]+", text)}
    assert named - others <= {flag for each in options for flag in each.opts}


def test_the_five_prices_follow_from_the_formula_and_the_product_agrees():
    text, alpha = page("learn/how-it-works"), 1 + log(200 / 100)
    allocator = Allocator.from_toml(*blocks(text, "toml"))
    rows = [
        [float(cell) for cell in row.replace(",", "").split("|")] for row in re.findall(r"^\| (\d.*) \|", text, re.M)
    ]
    assert len(rows) == 5
    sold = revenue = 0
    for price, *shown in rows:
        threshold = max(100, 100 * exp(alpha * sold / 1000 - 1))
        due = floor(1000 * (1 + log(price / 100)) / alpha)
        sells = max(0, due - sold)
        sold, revenue = sold + sells, revenue + sells * price
        assert shown == [round(threshold, 1), due, sells, revenue]
        [decision] = allocator.offer({"stream": "dollars", "price": price})
        assert (decision["threshold"], int(decision["amount"])) == (pytest.approx(threshold), sells)
    best = 1000 * max(row[0] for row in rows)
    figures = {"ALG": revenue, "OPT": best, "Ratio": revenue / best, "Floor": 1 / alpha - 1 / 1000}
    [status] = allocator.status()
    assert [status[key] for key in ("alg", "opt", "ratio", "ratio_floor")] == pytest.approx([*figures.values()])
    for word, figure in figures.items():
        assert float(re.search(rf"^\| {word} .* (\S+) \|$", text, re.M)[1].replace(",", "")) == round(figure, 3)


def test_the_example_with_a_deadline():
    text, ratio = page("learn/how-it-works"), 1.0
    for _ in range(200):  # towards (R - 1) * e^R = U/L - 1
        ratio = 1 + exp(-ratio)
    sold = floor(1000 * log(40 / (100 * (ratio - 1))) / ratio)
    shown = re.findall(r"\d+\.\d+|(?<=sells )\d+", section("learn/how-it-works", "With a deadline"))
    assert shown == [f"{ratio:.3f}", f"{1 / ratio:.3f}", f"{100 * ratio:.1f}", str(sold)]
    table = tomllib.loads(*blocks(text, "toml"))["budgets"]["dollars"]
    allocator = Allocator({"dollars": table | {"finish": True, "ends": "8000-01-01"}})
    amounts = [allocator.offer({"stream": "dollars", "price": price})[0]["amount"] for price in (110, 140)]
    assert amounts == ["0", str(sold)]
    assert [allocator.status()[0][key] for key in ("bounds", "deadline")] == [[100, 200], "8000-01-01T00:00:00Z"]
