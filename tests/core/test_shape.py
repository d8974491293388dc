"""The shape that docs/reference/architecture.md describes, read from the source."""

import ast

from tests.support.shared import ROOT

TREES = {path: ast.parse(path.read_text()) for path in (ROOT / "stream_alloc/core").rglob("*.py")}
# Records are plain data, which whoever has one in hand fills in.
RECORDS = {"decision", "tick", "hold", "bid", "order", "lease", "reserve", "entry", "latest", "report", "plain", "stay"}


def test_no_class_is_more_than_three_deep():
    classes = [(path, node) for path, tree in TREES.items() for node in tree.body if isinstance(node, ast.ClassDef)]

    def depth(path, node):
        names = [ast.unparse(base).partition("[")[0] for base in node.bases]
        bases = [(other, each) for other, each in classes if each.name in names and each is not node]
        bases = [base for base in bases if base[0] == path] or [base for base in bases if base[0].stem != "stored"]
        return 1 + max((depth(*base) for base in bases), default=0)

    assert max(depth(path, node) for path, node in classes) == 3


def callers(*methods):
    """(file, function) of each call of a method with one of these names."""
    return {
        (path.name, function.name)
        for path, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in methods
    }


def test_money_has_one_way():
    assert callers("classify") == {("settlement.py", "settle")}
    assert callers("Posting") == {("settlement.py", "settle"), ("ledger.py", "spend")}
    assert {name for name, _ in callers("move", "pay", "carry")} == {"ledger.py", "window.py"}


def test_no_part_writes_the_fields_of_another():
    written = [
        (f"{path.name}:{node.lineno}", ast.unparse(node.value))
        for path, tree in TREES.items()
        if path.parent.name in ("budgets", "trading", "bidding")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    ]
    assert len(written) > 100
    assert [(place, owner) for place, owner in written if owner != "self" and owner not in RECORDS] == []
