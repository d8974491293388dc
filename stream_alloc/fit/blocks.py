"""One fitted budget, and its text in a budgets file."""

import json
from dataclasses import dataclass, field
from decimal import Context, Decimal
from typing import Any

from stream_alloc.core import limits
from stream_alloc.core.errors import printable
from stream_alloc.core.money import plain
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget


@dataclass(frozen=True, slots=True)
class Wanted:
    kind: str | None
    amount: str | None
    period: str | None
    timezone: str
    click_rate: float | None = None
    pricing: str | None = None
    target: float | None = None
    in_money: bool = False

    def bidding(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"pricing": self.pricing} if self.pricing else {}
        return keys | ({"click_rate": self.click_rate, "bid_timeout": "10m"} if self.click_rate else {})

    def calendar(self) -> dict[str, str]:
        return {"period": self.period or ""} | ({} if self.timezone == "UTC" else {"timezone": self.timezone})


@dataclass(slots=True)
class Block:
    table: dict[str, Any]
    basis: str  # where the bounds come from
    comments: dict[str, str] = field(default_factory=dict)  # by key
    afterwords: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def budget(self) -> Budget:
        return parse_budget(printable(self.table["stream"])[: limits.NAME_CHARS], self.table)

    def floor(self) -> float:
        budget = self.budget()
        return 1 / (budget.worst_ratio() if budget.pace else budget.plain_ratio())

    def text(self) -> str:
        floor = f" They buy a floor of {self.floor():.3f}." if self.floor() else ""
        lines = [f"# {self.basis}.{floor}", f"[budgets.{toml(self.budget().name)}]"]
        for key, value in self.table.items():
            lines.append(f"{key} = {toml(value)}" + (f"  # {self.comments[key]}" if key in self.comments else ""))
        return "\n".join(lines + [f"# {line}" for line in self.afterwords]) + "\n"


def rounded(number: float, rounding: str, digits: int = 5) -> Decimal:
    return Decimal(plain(Context(digits, rounding).create_decimal(repr(number))))


def toml(value: object) -> str:
    if isinstance(value, Decimal):
        return plain(value) + (".0" if value > 2**62 else "")
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False))
