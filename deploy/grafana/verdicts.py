"""What is wrong with a budget, as a rank that a table can sort and show in words."""

from typing import NamedTuple

from grafana_foundation_sdk.models import dashboard as models

from stream_alloc.monitoring.problems import PROBLEMS


class Verdict(NamedTuple):
    metric: str
    labels: str
    text: str
    color: str


def _problems(severity, color):
    return [
        Verdict("stream_alloc_problems", f'problem="{name}"', problem.title, color)
        for name, problem in PROBLEMS.items()
        if problem.severity == severity
    ]


def _alert(name, text):
    return Verdict("ALERTS", f'alertname="StreamAlloc{name}", alertstate="firing"', text, "orange")


def _state(state, text, color):
    return Verdict("stream_alloc_budget_info", f'state="{state}"', text, color)


_WORST_FIRST = [
    *_problems("critical", "red"),
    *_problems("warning", "orange"),
    # These two are trends, which only Prometheus can see.
    _alert("StreamSilent", "Gets no offers"),
    _alert("OffersBeyondBounds", "Offers are beyond its bounds"),
    *_problems("info", "blue"),
    _state("active", "Nothing", "green"),
    _state("paused", "Nothing; paused", "text"),
    _state("closed", "Nothing; ended", "text"),
]
_RANKED = dict(enumerate(reversed(_WORST_FIRST)))
IN_WORDS = [
    models.ValueMap({str(rank): models.ValueMappingResult(each.text, each.color) for rank, each in _RANKED.items()})
]
ENDED = [models.RangeMap(models.DashboardRangeMapOptions(-1e12, 0, models.ValueMappingResult("ended")))]


def worst(where):
    ranks = (f"0 * {each.metric}{{{where}, {each.labels}}} + {rank}" for rank, each in _RANKED.items())
    return f"max by (job, budget) ({' or '.join(ranks)})"


def count_of(color, where):
    """Budgets whose worst verdict has this colour."""
    ranks = [rank for rank, each in _RANKED.items() if each.color == color]
    return f'count({worst(where)} >= {min(ranks)} <= {max(ranks)}) or 0 * count(stream_alloc_partitions{{job=~"$job"}})'
