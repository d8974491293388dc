"""A window's result beside its baselines, as `backtest --json` gives it."""

from math import ceil
from typing import Any

from stream_alloc.backtest.baselines import ComparedItems, ComparedTrades
from stream_alloc.backtest.slices import savings
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.window import Window

Figures = dict[str, Any]


def figures_of(window: Window[Any]) -> Figures:
    figures = window.summary()
    results: dict[str, float | None] = {}
    if isinstance(window.hindsight, ComparedItems):
        figures["alg_with_20_pct_less"] = window.hindsight.alg_with(0.8)
        figures["alg_with_20_pct_more"] = window.hindsight.alg_with(1.2)
    if isinstance(window.hindsight, ComparedItems) and window.hindsight.target:
        figures["best_on_target"] = window.hindsight.best_on_target()  # in place of baselines that ignore the target
    elif isinstance(window.hindsight, ComparedItems):
        results = window.hindsight.baselines()
    elif isinstance(window.hindsight, ComparedTrades):
        schedules, figures["note"] = window.hindsight.schedules(), window.note
        results = {
            name: window.hindsight.worth(traded, window.phase == life.CLOSED) for name, traded in schedules.items()
        }
        figures["savings"] = savings(window, window.hindsight.slices, window.hindsight.earlier)
        figures["closed_late"] = window.balance.step.text(window.hindsight.closed_late)
        figures["left_bounds"] = window.hindsight.left_bounds or window.hindsight.skipped > 0
        figures["baseline_trades"] = {
            name: {
                "average_price": window.policy.level(traded.notional / traded.steps) if traded.steps else None,
                "orders": ceil(round(traded.orders, 6)),
                "utilization": min(1.0, traded.steps / (window.balance.amount or 1)),
            }
            for name, traded in schedules.items()
        }
    ratios = {
        name: None if alg is None else window.hindsight.ratio(alg, figures["opt"]) for name, alg in results.items()
    }
    return figures | {"baselines": ratios}


def compare(window: Window[Any], figures: Figures, rivals: dict[str, Figures]) -> None:
    """Add the same window under other rules. Without a rival or a schedule, its own rule is the paper's."""
    for name, rival in (({} if "regret" in figures else {"paper": figures}) | rivals).items():
        figures["baselines"][name] = window.hindsight.ratio(rival.get("alg", 0.0), figures["opt"])
        if "baseline_trades" in figures:
            figures["baseline_trades"][name] = {
                key: rival.get(key) for key in ("average_price", "orders", "utilization")
            }
    if isinstance(window.hindsight, ComparedTrades):
        ours, trades = figures["average_price"], figures["baseline_trades"]
        prices = {"best_price": figures["best_price"]} | {name: each["average_price"] for name, each in trades.items()}
        sign = 1 if window.terms.kind == "sell" else -1
        figures["gaps_bp"] = {
            name: sign * (ours - price) / abs(price) * 10_000 + 0.0 if ours is not None and price else None
            for name, price in prices.items()
        }
