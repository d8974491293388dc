"""Every metric, once. The exporters, the docs, the dashboards and the alerts are all held to this list."""

from collections.abc import Iterable
from typing import Final

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from stream_alloc.monitoring.of_api import API
from stream_alloc.monitoring.of_budgets import BUDGET
from stream_alloc.monitoring.of_feeds import FEED
from stream_alloc.monitoring.of_workers import WORKER
from stream_alloc.monitoring.stats import Histogram

CATALOGUE: Final = BUDGET | WORKER | FEED | API


def family(name: str, samples: Iterable[tuple[str | tuple[str, ...], float]] | float | Histogram) -> Metric:
    """A metric with one value, or with a value for each value of its label or labels."""
    entry = CATALOGUE[name]
    if isinstance(samples, Histogram):
        return HistogramMetricFamily(entry.name, entry.help, buckets=samples.buckets(), sum_value=samples.sum)
    kind = CounterMetricFamily if entry.type == "counter" else GaugeMetricFamily
    if isinstance(samples, (int, float)):
        return kind(entry.name, entry.help, value=samples)
    metric = kind(entry.name, entry.help, labels=entry.labels)
    for labels, value in samples:
        metric.add_metric([labels] if isinstance(labels, str) else labels, value)
    return metric
