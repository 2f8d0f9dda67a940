"""What this replica has done: Prometheus metrics, and recent admissions for the dashboard."""

import time
from collections import deque
from collections.abc import Iterable
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from railslice_proto.insight import Interval

INTERVAL_S = 5
_INTERVALS_KEPT = 720
_LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, help: str, *labels: str) -> Counter:
            return Counter(f"railslice_{name}", help, labels, registry=registry)

        def gauge(name: str, help: str, *labels: str) -> Gauge:
            return Gauge(f"railslice_{name}", help, labels, registry=registry)

        def seconds(name: str, help: str, *labels: str) -> Histogram:
            return Histogram(
                f"railslice_{name}", help, labels, registry=registry, buckets=_LATENCY_BUCKETS
            )

        self.method = gauge("method_info", "The running method.", "preset", "risk_model", "solver")
        self.requests = seconds("request_seconds", "Time to answer.", "operation", "status")
        self.learning_rounds = seconds("learning_round_seconds", "Duration of a learning round.")
        self.learnt = counter("observations_learnt", "Observations that reached the models.")
        self.learning_lag = gauge("learning_lag_observations", "Stored but not yet learnt.")
        self.provider_up = gauge("provider_up", "0 while routed around.", "provider", "domain")
        self.call_failures = counter("controller_failures", "Calls with no answer.", "provider")
        self.busy_answers = counter("controller_busy", "Calls told to wait.", "provider")
        self.queued_calls = gauge("controller_queue", "Calls waiting for their turn.", "provider")
        self.possible_leaks = gauge("possible_leaks", "Lost answers to look into.", "provider")
        self.stream_failing = gauge("feedback_stream_failing", "1 while it fails.", "provider")
        self.recovery_needed = gauge("recovery_needed", "1 while automatic work is stopped.")
        self.database_writable = gauge("database_writable", "0 while it cannot store an order.")
        self.orders = counter("orders", "Valid orders, by whether they were taken.", "outcome")
        self.audit_failures = counter("audit_failures", "Listings that were unusable.", "provider")
        self.repairs = counter("repairs", "What the reconciler put right.", "kind")
        self.slices = gauge("slices", "Stored slices, of all replicas.", "state")
        self.slices_at_risk = gauge("slices_at_risk", "Slices that may not be getting their SLA.")
        self.bookings_unserved = gauge(
            "bookings_unserved", "Bookings that have missed their start."
        )
        self._admissions = counter("admissions", "Slice requests that were tried.", "outcome")
        self._first = counter("first_attempts", "First attempts that all answered.", "outcome")
        self._predicted = counter("first_attempts_predicted", "Sum of their predicted acceptance.")
        self.intervals: deque[Interval] = deque(maxlen=_INTERVALS_KEPT)
        # A rate needs two samples, so a counter that appeared at 1 would hide its first event.
        for kind in ("interrupted", "stray", "lost", "found", "healed", "moved"):
            self.repairs.labels(kind)
        for outcome in ("admitted", "refused", "unreachable", "infeasible"):
            self._admissions.labels(outcome)
        for outcome in ("taken", "failed"):
            self.orders.labels(outcome)
        for outcome in ("accepted", "refused"):
            self._first.labels(outcome)

    def start_counting(self, provider_ids: Iterable[str]) -> None:
        for id in provider_ids:
            for counter in (self.call_failures, self.busy_answers, self.audit_failures):
                counter.labels(id)

    def count_admission(self, outcome: str) -> None:
        self._admissions.labels(outcome).inc()
        interval = self._current_interval()
        interval.requests += 1
        interval.admitted += outcome == "admitted"

    def count_first_attempt(self, predicted: float, accepted: bool) -> None:
        self._first.labels("accepted" if accepted else "refused").inc()
        self._predicted.inc(predicted)
        interval = self._current_interval()
        interval.first_attempts += 1
        interval.first_accepted += accepted
        interval.first_predicted += predicted

    def _current_interval(self) -> Interval:
        start = datetime.fromtimestamp(time.time() // INTERVAL_S * INTERVAL_S, UTC)
        if not self.intervals or self.intervals[-1].start != start:
            self.intervals.append(
                Interval(
                    start=start,
                    requests=0,
                    admitted=0,
                    first_attempts=0,
                    first_accepted=0,
                    first_predicted=0,
                )
            )
        return self.intervals[-1]
