"""One learning round, from feedback to curves."""

import numpy as np

from railslice.planning.risk.base import Curves, Feedback, RiskModel, Rows, State
from railslice.planning.risk.buffers import Buffers, later_ones, subset
from railslice.planning.risk.default import tables
from railslice.planning.risk.default.arrays import logistic, quantiles, relative, sum_by
from railslice.planning.risk.default.beliefs import Beliefs
from railslice.planning.risk.default.capacity import Burden, Capacity
from railslice.planning.risk.default.drift import SHIFTS, Drift
from railslice.planning.risk.default.fitting import LastingCurves
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.tally import Tally
from railslice.planning.risk.default.trials import Trials
from railslice.planning.risk.ledger import Array, Ledger
from railslice.planning.risk.network import Networks

# Of one round's answers from a provider, the newest tell where its curve is now.
_NEWEST = 100
_HALF_LIFE_IN_A_ROUND = 3000
_MEMORY = 0.995
_YOUTH = 0.5
_GROWTH_PER_FIT = 0.05
_ROUNDS_PER_FIT = 16
_WELL_KNOWN = 100
_IDLE_PER_ROUND = 32
_ALIGNMENTS = 4
_NEGLIGIBLE = 1e-3
_NETWORK_ODDS, _NETWORK_MEMORY, _NETWORK_WINS = -5.0, 0.9, 10.0
_LONGEST_AWAY = 30
_KEPT_ON_RESTART = 60


class DefaultModel(RiskModel):
    def __init__(self, seed: int = 0) -> None:
        self._ledger = ledger = Ledger()
        self._domain_names: list[str] = []
        self._buffers = Buffers(ledger)
        self._networks = Networks(ledger, self._buffers, seed, iterations=2, learning_rate=0.05)
        self._tally = Tally(ledger)
        self._lasting = LastingCurves(ledger, self._tally)
        self._drift = Drift(ledger)
        self._capacity = Capacity(ledger)
        self._trials = Trials(ledger)
        ledger.declare(
            counted=0.0,
            unfitted=0.0,
            rounds_unfitted=0,
            rounds_stale=0,
            network_lead=0.0,
            centre=tables.UNKNOWN_CENTRE,
            bend=tables.UNKNOWN_BEND,
            mean=tables.UNKNOWN,
            square=tables.UNKNOWN,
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
        refusals = np.bincount(feedback.rows[~feedback.accepted], minlength=ledger.size)
        heard, first = answers > 0, (answers > 0) & (ledger["seen"] == 0)
        self._trials.advance(domains, answers, refusals, self._promise(domains))
        newest = subset(feedback, (later_ones(feedback.rows) < _NEWEST) & ~first[feedback.rows])
        shifts = self._track(newest)
        self._buffers.push(feedback)
        self._networks.train(np.flatnonzero(heard))

        # Early answers were placed by a cruder curve, so they fade sooner.
        counted = ledger["counted"]
        fading = _MEMORY * (1 - answers / (counted + answers + _WELL_KNOWN)) ** _YOUTH
        self._count(subset(feedback, ~first[feedback.rows]), shifts, fading)
        ledger["rounds_unfitted"][:] += 1
        ledger["rounds_stale"][:] += 1
        lost = heard & (
            (ledger["network_lead"] > _NETWORK_WINS) | (ledger["drift_rounds_away"] > _LONGEST_AWAY)
        )
        idle = np.flatnonzero(~heard)
        idle = idle[np.argsort(-ledger["rounds_stale"][idle], kind="stable")[:_IDLE_PER_ROUND]]
        overdue = ledger["rounds_unfitted"] >= _ROUNDS_PER_FIT
        due = heard & ~first & ~lost & (overdue | (ledger["unfitted"] >= _GROWTH_PER_FIT * counted))
        due[idle] = (counted[idle] < _WELL_KNOWN) | ~ledger["fitted"][idle]
        self._start(subset(feedback, first[feedback.rows]), domains)
        self._start(self._recent(np.flatnonzero(lost)), domains)
        self._fit(np.flatnonzero(due), domains)
        shifts[first | lost] = SHIFTS == 0
        self._publish(np.union1d(np.flatnonzero(heard), idle), shifts)
        demanding = (newest.throughput_mbps > 0) & ~lost[newest.rows]
        if demanding.any():
            self._capacity.learn(subset(newest, demanding), fading, self._tables("mean"))

    def curves(self) -> Curves:
        ledger, domains = self._ledger, self._domains()
        stand_ins = np.arange(ledger.size)
        if ledger["seen"].any():
            if len(joined := np.flatnonzero(~ledger["fitted"])):
                self._fit(joined, domains)
                self._publish(joined, np.tile(SHIFTS == 0, (ledger.size, 1)))
            standing = self._standing(domains)
            for row in self._trials.on_trial(domains):
                rivals = np.flatnonzero(domains == domains[row])
                stand_ins[row] = rivals[standing[rivals].argmax()]
        mean, square = (Tables(*map(np.copy, self._tables(name))) for name in ("mean", "square"))
        return Beliefs(mean, square, Burden(*map(np.copy, self._capacity.burden())), stand_ins)

    def _domains(self) -> Rows:
        numbers: dict[str, int] = {}
        return np.array(
            [numbers.setdefault(name, len(numbers)) for name in self._domain_names], int
        )

    def _tables(self, name: str) -> Tables:
        return Tables(self._ledger["centre"], self._ledger["bend"], self._ledger[name])

    def _asked(self, domains: Rows) -> Array:
        """Return the log of the delay that each domain is typically asked for."""
        weights = np.minimum(self._ledger["seen"], _WELL_KNOWN) / (1.0 + self._ledger["silence"])
        logs = weights * self._ledger["network_scaling"][:, 0]
        overall = logs.sum() / max(weights.sum(), 1e-12)
        asked: Array = (np.bincount(domains, logs) + 1e-12 * overall) / (
            np.bincount(domains, weights) + 1e-12
        )
        return asked

    def _standing(self, domains: Rows, name: str = "mean") -> Array:
        delay_ms = np.exp(self._asked(domains))[domains, None]
        return self._tables(name).at(np.arange(len(domains)), delay_ms)[:, 0]

    def _promise(self, domains: Rows) -> Array:
        mean = self._standing(domains)
        doubt = np.sqrt(np.maximum(self._standing(domains, "square") - mean**2, 0))
        promise: Array = 0.2 + mean + doubt
        return promise

    def _track(self, newest: Feedback) -> Array:
        """Move every provider's drift on by a round, and score the networks against it."""
        ledger = self._ledger
        logs = np.zeros((ledger.size, len(SHIFTS)))
        heard = np.bincount(newest.rows, minlength=ledger.size) > 0
        if heard.any():
            rows, accepted = newest.rows, newest.accepted[:, None]
            passing, extra_ms = self._capacity.burden().at(rows, newest.throughput_mbps)
            delay_ms = (newest.delay_ms - extra_ms).astype(np.float32)[:, None]
            chances = self._lasting.moments()[0].at(
                rows, delay_ms - ledger["drift_unit_ms"][rows, None] * SHIFTS
            )
            noise = ledger["noise"][rows, None]
            chances = noise + (1 - 2 * noise) * passing[:, None] * chances
            logs[heard] = sum_by(rows, np.log(np.where(accepted, chances, 1 - chances)))
        shifts, evidence = self._drift.advance(np.arange(ledger.size), relative(logs), heard)
        if heard.any():
            chances = self._networks.curves().of_demands(
                rows, newest.delay_ms[:, None], newest.throughput_mbps[:, None]
            )
            rival = sum_by(rows, np.log(np.maximum(np.where(accepted, chances, 1 - chances), 1e-6)))
            lead = rival[:, 0] - (np.log(evidence) + logs.max(axis=1))[heard]
            lead += _NETWORK_MEMORY * ledger["network_lead"][heard]
            ledger["network_lead"][heard] = np.maximum(lead, -_NETWORK_WINS)
        return shifts

    def _count(self, feedback: Feedback, shifts: Array | None, fading: Array) -> None:
        """Add answers to the tally, at the delays that they would have had without drift."""
        if not len(feedback.rows):
            return
        ledger = self._ledger
        rows, lines = np.unique(feedback.rows, return_inverse=True)
        passing, extra_ms = self._capacity.burden().at(feedback.rows, feedback.throughput_mbps)
        delay_ms = (np.maximum(feedback.delay_ms, 1e-9) - extra_ms)[:, None]
        if shifts is not None:
            # The golden ratio varies the quantiles from round to round, with no randomness.
            phase = (ledger["seen"][rows, None] * 0.6180339887) % 1
            levels = (np.arange(_ALIGNMENTS) + 0.01 + 0.98 * phase) / _ALIGNMENTS
            drawn = quantiles(shifts[rows], SHIFTS, levels) * ledger["drift_unit_ms"][rows, None]
            delay_ms = delay_ms - drawn[lines]
        in_time = feedback.accepted.astype(float)
        if (passing < 1).any():
            # A refusal for want of capacity says nothing against the delay.
            chance = self._lasting.moments()[0].at(feedback.rows, delay_ms).mean(axis=1)
            excused = chance * (1 - passing) / np.maximum(1 - chance * passing, 1e-9)
            weight = np.where(feedback.accepted, 1.0, 1 - excused)
            in_time = np.where(feedback.accepted, 1.0, excused)
        weight = 0.5 ** (later_ones(feedback.rows) / _HALF_LIFE_IN_A_ROUND)
        self._tally.add(
            rows, fading[rows], lines, delay_ms, (weight * (1 - in_time), weight * in_time)
        )
        added = np.bincount(lines, weight)
        ledger["counted"][rows] = fading[rows] * ledger["counted"][rows] + added
        ledger["unfitted"][rows] += added

    def _recent(self, rows: Rows) -> Feedback:
        if not len(rows):
            return Feedback(rows, np.empty(0), np.empty(0), np.empty(0, bool))
        *columns, real = (
            column[:, :_KEPT_ON_RESTART][:, ::-1] for column in self._buffers.read(rows)
        )
        return Feedback(rows[np.nonzero(real)[0]], *(column[real] for column in columns))

    def _start(self, feedback: Feedback, domains: Rows) -> None:
        """Learn providers afresh from `feedback` alone."""
        if not len(rows := np.unique(feedback.rows)):
            return
        ledger = self._ledger
        ledger.reset(rows, "fitted", "network_lead")
        self._drift.restart(rows)
        demanding = (feedback.throughput_mbps > 0) & (later_ones(feedback.rows) < 10 * _NEWEST)
        # Delay and throughput each explain some refusals: let them settle which.
        for _ in range(3 if demanding.any() else 1):
            self._count(feedback, None, np.zeros(ledger.size))
            self._fit(rows, domains)
            if demanding.any():
                self._capacity.learn(
                    subset(feedback, demanding), np.zeros(ledger.size), self._lasting.moments()[0]
                )

    def _fit(self, rows: Rows, domains: Rows) -> None:
        ledger = self._ledger
        self._lasting.fit(rows, domains, self._asked(domains))
        ledger.reset(rows, "unfitted", "rounds_unfitted")
        young = rows[ledger["counted"][rows] < 3 * _WELL_KNOWN]
        unit_ms = np.maximum(ledger["size_ms"], np.exp(ledger["lasting_centre"]) / 6)
        ledger["drift_unit_ms"][rows] += 0.1 * (unit_ms - ledger["drift_unit_ms"])[rows]
        ledger["drift_unit_ms"][young] = unit_ms[young]

    def _publish(self, rows: Rows, shifts: Array) -> None:
        """Tabulate the lasting curves as drift has moved them, mixed with the networks'."""
        ledger = self._ledger
        unit_ms, shifts = ledger["drift_unit_ms"][rows], shifts[rows]
        low, median, high = quantiles(shifts, SHIFTS, np.array([[0.16, 0.5, 0.84]])).T * unit_ms
        lasting_ms = np.exp(ledger["lasting_centre"][rows])
        centre, bend = tables.frame(
            np.maximum(lasting_ms + median, lasting_ms / 10),
            ledger["lasting_bend"][rows] * lasting_ms + (high - low) / 2,
        )
        knots = tables.knots(centre, bend)
        line, shift = np.nonzero(shifts > _NEGLIGIBLE)
        weights = shifts[line, shift].astype(np.float32)
        weights /= sum_by(line, weights)[line]
        delay_ms = knots[line] - (unit_ms[line] * SHIFTS[shift])[:, None]
        share = logistic(ledger["network_lead"][rows] + _NETWORK_ODDS)[:, None]
        network = self._networks.curves().acceptance(rows, knots)
        for power, name, lasting in zip(
            (1, 2), ("mean", "square"), self._lasting.moments(), strict=True
        ):
            moved = sum_by(line, weights[:, None] * lasting.at(rows[line], delay_ms))
            mixed = (1 - share) * moved + share * network**power
            ledger[name][rows] = np.maximum.accumulate(np.clip(mixed, 0, 1), axis=1)
        ledger["centre"][rows], ledger["bend"][rows] = centre, bend
        ledger["rounds_stale"][rows] = 0
