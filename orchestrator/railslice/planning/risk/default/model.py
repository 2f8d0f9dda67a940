"""One learning round, from feedback to curves."""

import numpy as np

from railslice.planning.risk.base import Curves, Feedback, RiskModel, Rows, State
from railslice.planning.risk.buffers import Buffers, later_ones, subset
from railslice.planning.risk.default import counting, eras, tables
from railslice.planning.risk.default.alarm import Alarm
from railslice.planning.risk.default.arrays import log_likelihood, sum_by
from railslice.planning.risk.default.beliefs import Beliefs, Doubt
from railslice.planning.risk.default.capacity import Burden, Capacity
from railslice.planning.risk.default.drift import Drift
from railslice.planning.risk.default.fitting import LastingCurves
from railslice.planning.risk.default.rival import Rival
from railslice.planning.risk.default.schedule import WELL_KNOWN, due_for_a_fit, foremost
from railslice.planning.risk.default.shifts import SHIFTS, Shifts
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.tally import Tally
from railslice.planning.risk.default.trials import Trials
from railslice.planning.risk.ledger import Array, Ledger

# Of one round's answers from a provider, the newest tell where its curve is now.
_NEWEST = 100
_NEWEST_AT_FIRST = 1000
_KEPT_ON_RESTART = 60
_MEMORY = 0.995
_YOUTH = 0.1
_SILENT_REFRESHES = 12
# What came before a change keeps this much weight, as a share of what came after.
_OLD_ERA = 0.05
_MOST_ERAS = 3


class DefaultModel(RiskModel):
    def __init__(self, seed: int = 0) -> None:
        self._ledger = ledger = Ledger()
        self._domain_names: list[str] = []
        self._buffers = Buffers(ledger)
        self._rival = Rival(ledger, self._buffers, seed)
        self._tally = Tally(ledger)
        self._lasting = LastingCurves(ledger, self._tally)
        self._drift = Drift(ledger)
        self._capacity = Capacity(ledger)
        self._trials = Trials(ledger)
        self._alarm = Alarm(ledger)
        ledger.declare(
            rounds_unfitted=0,
            rounds_stale=0,
            present_centre=tables.UNKNOWN_CENTRE,
            present_bend=tables.UNKNOWN_BEND,
            present=tables.UNKNOWN,
        )

    def add_provider(self, domain: str) -> None:
        self._ledger.add()
        self._domain_names.append(domain)

    def remove_provider(self, row: int) -> None:
        self._ledger.remove(row)
        del self._domain_names[row]

    def state(self) -> State:
        return self._ledger.state()

    def restore(self, state: State) -> None:
        self._ledger.restore(state)

    def learn(self, feedback: Feedback) -> None:
        ledger, domains = self._ledger, self._domains()
        feedback = subset(feedback, np.argsort(feedback.rows, kind="stable"))
        answers = np.bincount(feedback.rows, minlength=ledger.size)
        heard, first = answers > 0, (answers > 0) & (ledger["seen"] == 0)
        self._trials.advance(feedback, domains, self._standing(domains))
        known = subset(feedback, ~first[feedback.rows])
        newest = subset(known, later_ones(known.rows) < _NEWEST)
        self._track(newest)
        self._buffers.push(feedback)
        self._rival.networks.train(np.flatnonzero(heard))
        # Early answers were placed by a cruder curve, so they fade sooner.
        fading = _MEMORY * (1 - answers / (ledger["counted"] + answers + WELL_KNOWN)) ** _YOUTH
        self._count(known, self._drift.shifts(), fading)

        changed = heard & (self._rival.has_won() | self._drift.has_settled_away())
        self._start(subset(feedback, first[feedback.rows]), domains)
        self._start(self._buffers.newest(np.flatnonzero(changed), _KEPT_ON_RESTART), domains)
        ledger["rounds_unfitted"][:] += 1
        ledger["rounds_stale"][:] += 1
        due = due_for_a_fit(ledger, heard, domains, self._standing(domains))
        self._fit(np.flatnonzero(due), domains)
        due[foremost(ledger["rounds_stale"], ~heard, _SILENT_REFRESHES)] = True
        self._publish(np.flatnonzero(heard | due))
        demanding = (newest.throughput_mbps > 0) & ~changed[newest.rows]
        self._capacity.learn(subset(newest, demanding), fading, self._present())

    def curves(self) -> Curves:
        ledger, domains = self._ledger, self._domains()
        stand_ins = np.arange(ledger.size)
        if ledger["seen"].any():
            if len(joined := np.flatnonzero(~ledger["fitted"])):
                self._fit(joined, domains)
                self._publish(joined)
            stand_ins = self._trials.stand_ins(domains, self._standing(domains))
        mean, square = self._lasting.moments()
        return Beliefs(
            Tables(*map(np.copy, self._present())),
            Doubt(
                Tables(*map(np.copy, mean)),
                Tables(*map(np.copy, square)),
                Shifts(*map(np.copy, self._drift.shifts())),
            ),
            Burden(*map(np.copy, self._capacity.burden())),
            stand_ins,
        )

    def _domains(self) -> Rows:
        numbers: dict[str, int] = {}
        domains = [numbers.setdefault(name, len(numbers)) for name in self._domain_names]
        return np.array(domains, np.intp)

    def _present(self) -> Tables:
        ledger = self._ledger
        return Tables(ledger["present_centre"], ledger["present_bend"], ledger["present"])

    def _asked(self, domains: Rows) -> Array:
        """Return the log of the delay lately asked of each domain, or else of the others."""
        weights = np.minimum(self._ledger["seen"], WELL_KNOWN) / (1.0 + self._ledger["silence"])
        logs = weights * self._ledger["network_scaling"][:, 0]
        slight = 1e-12
        overall = logs.sum() / (weights.sum() + slight)
        totals = np.bincount(domains, logs) + slight * overall
        asked: Array = totals / (np.bincount(domains, weights) + slight)
        return asked

    def _standing(self, domains: Rows) -> Array:
        """Return each provider's acceptance of what its domain is typically asked."""
        delay_ms = np.exp(self._asked(domains))[domains, None]
        return self._present().at(np.arange(len(domains)), delay_ms)[:, 0]

    def _track(self, newest: Feedback) -> None:
        """Move every provider's drift on by a round, and score the networks against it."""
        ledger, rows = self._ledger, newest.rows
        logs = np.zeros((ledger.size, len(SHIFTS)))
        heard = np.bincount(rows, minlength=ledger.size) > 0
        if len(rows):
            passing, extra_ms = self._capacity.burden().at(rows, newest.throughput_mbps)
            delay_ms = (newest.delay_ms - extra_ms).astype(np.float32)[:, None]
            shifts_ms = self._drift.shifts().unit_ms[rows, None] * SHIFTS
            chances = self._lasting.moments()[0].at(rows, delay_ms - shifts_ms)
            noise = ledger["noise"][rows]
            logs[heard] = sum_by(rows, log_likelihood(chances, newest.accepted, noise, passing))
        evidence = self._drift.advance(logs, heard)
        if len(rows):
            self._rival.score(newest, evidence)

    def _count(self, feedback: Feedback, shifts: Shifts | None, fading: Array) -> None:
        if len(feedback.rows):
            lasting, burden = self._lasting.moments()[0], self._capacity.burden()
            entries = counting.entries(feedback, lasting, burden, shifts, self._ledger["seen"])
            if shifts is not None:
                fading = fading * self._alarm.trust(entries, lasting)
            self._tally.add(entries, fading)

    def _start(self, feedback: Feedback, domains: Rows) -> None:
        """Learn providers afresh from `feedback` alone."""
        if not len(rows := np.unique(feedback.rows)):
            return
        for part in self._lasting, self._drift, self._rival:
            part.restart(rows)
        demanding = (feedback.throughput_mbps > 0) & (later_ones(feedback.rows) < _NEWEST_AT_FIRST)
        wholly = np.zeros(self._ledger.size)
        # A second fit has the neighbours' results. Delay and throughput need a third, to settle
        # which of them explains a refusal.
        for _ in range(3 if demanding.any() else 2):
            self._count(feedback, None, wholly)
            self._fit(rows, domains)
            self._capacity.learn(subset(feedback, demanding), wholly, self._lasting.moments()[0])
        self._favour_the_last_era(feedback, domains)

    def _favour_the_last_era(self, feedback: Feedback, domains: Rows) -> None:
        ledger = self._ledger
        for _ in range(_MOST_ERAS):
            fitted = self._lasting.moments()[0], self._capacity.burden(), ledger["noise"]
            feedback = subset(feedback, eras.since_a_change(feedback, *fitted))
            if not len(rows := np.unique(feedback.rows)):
                return
            answers = np.bincount(feedback.rows, minlength=ledger.size)
            self._count(feedback, None, _OLD_ERA * answers / np.maximum(ledger["counted"], 1))
            self._lasting.restart(rows)
            self._fit(rows, domains)

    def _fit(self, rows: Rows, domains: Rows) -> None:
        ledger = self._ledger
        self._lasting.fit(rows, domains, self._asked(domains))
        ledger.reset(rows, "unfitted", "rounds_unfitted")
        # The drift's state is in this unit, so it may only creep once that state means something.
        pace = np.where(ledger["counted"][rows] < 3 * WELL_KNOWN, 1.0, 0.2)
        self._drift.rescale(rows, self._lasting.scale_ms(rows), pace)

    def _publish(self, rows: Rows) -> None:
        """Tabulate the lasting curves as drift has moved them, mixed with the networks'."""
        ledger, lasting = self._ledger, self._lasting.moments()[0]
        shifts = self._drift.shifts().of(rows)
        low, median, high = shifts.quantiles_ms(np.array([[0.16, 0.5, 0.84]])).T
        middle_ms = np.exp(lasting.centre[rows])
        centre, bend = tables.frame(
            np.maximum(middle_ms + median, middle_ms / 10),
            lasting.bend[rows] * middle_ms + (high - low) / 2,
        )
        knots = tables.knots(centre, bend)
        values = shifts.average(lasting, rows, knots)
        self._rival.mix_into(rows, knots, values)
        ledger["present"][rows] = np.maximum.accumulate(np.clip(values, 0, 1), axis=1)
        ledger["present_centre"][rows], ledger["present_bend"][rows] = centre, bend
        ledger.reset(rows, "rounds_stale")
