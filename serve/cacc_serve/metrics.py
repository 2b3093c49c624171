"""Counts and latencies, in Prometheus's text format."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import accumulate

from cacc_serve.models import Model

BUCKETS_S = (25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 1e-3, 2.5e-3, 5e-3, 10e-3, 25e-3, 100e-3)
NO_MODEL = ""  # where requests that reach no model are counted, so that labels stay few


class Meter:
    """One model on one transport. Only that transport's thread writes, so it needs no lock."""

    def __init__(self) -> None:
        self.buckets = [0] * (len(BUCKETS_S) + 1)
        self.seconds = 0.0
        self.errors = self.flagged = 0

    def answered(self, seconds: float, flagged: bool) -> None:
        self.buckets[bisect_left(BUCKETS_S, seconds)] += 1
        self.seconds += seconds
        self.flagged += flagged


class Metrics:
    def __init__(self, models: Mapping[str, Model]) -> None:
        self._models = models
        self.http = {name: Meter() for name in (*models, NO_MODEL)}
        self.udp = {name: Meter() for name in (*models, NO_MODEL)}

    def text(self) -> str:
        return "".join(f"{line}\n" for line in self._lines())

    def _lines(self) -> Iterator[str]:
        meters = {
            f'{_label(name)},transport="{transport}"': meter
            for transport, by_model in (("http", self.http), ("udp", self.udp))
            for name, meter in by_model.items()
        }
        models = {_label(name): model for name, model in self._models.items()}
        counters = {
            ("requests", "Inference requests, answered or refused."): {
                labels: sum(meter.buckets) + meter.errors for labels, meter in meters.items()
            },
            ("errors", "Requests that got no action."): {
                labels: meter.errors for labels, meter in meters.items()
            },
            ("flagged_inputs", "Answered requests with an input outside the trained range."): {
                labels: meter.flagged for labels, meter in meters.items()
            },
            ("reloads", "Replaced files that were taken up."): {
                labels: model.reloads for labels, model in models.items()
            },
            ("refused_reloads", "Replaced files that were refused."): {
                labels: model.refused_reloads for labels, model in models.items()
            },
        }
        for (name, meaning), values in counters.items():
            yield f"# HELP cacc_{name}_total {meaning}"
            yield f"# TYPE cacc_{name}_total counter"
            yield from (f"cacc_{name}_total{{{labels}}} {n}" for labels, n in values.items())

        yield "# HELP cacc_latency_seconds Time inside the service for an answered request."
        yield "# TYPE cacc_latency_seconds histogram"
        for labels, meter in meters.items():
            counts = list(accumulate(meter.buckets))
            for bound, count in zip((*BUCKETS_S, "+Inf"), counts, strict=True):
                yield f'cacc_latency_seconds_bucket{{{labels},le="{bound}"}} {count}'
            yield f"cacc_latency_seconds_sum{{{labels}}} {meter.seconds}"
            yield f"cacc_latency_seconds_count{{{labels}}} {counts[-1]}"


def _label(model: str) -> str:
    escaped = model.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
    return f'model="{escaped}"'
