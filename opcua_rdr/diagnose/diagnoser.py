"""The engine's own diagnosis: what happens to each sample, in order.

1. Frozen transmitters are set aside (`freeze`).
2. Atypical readings are held back, unless the other sensors confirm them (`screening`, `runs`).
3. The balances are tested over several lengths, and a failure is traced to its cause (`inquiry`).
4. The windows are cut where the plant has moved (`averages`, `moves`).
5. After reconciliation, known faults are classified or cleared (`faults`).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.averages import Averages
from opcua_rdr.diagnose.breaches import Breaches
from opcua_rdr.diagnose.faults import Faults
from opcua_rdr.diagnose.freeze import FreezeWatch
from opcua_rdr.diagnose.history import History, Use
from opcua_rdr.diagnose.inquiry import Inquiry
from opcua_rdr.diagnose.limits import Limits, calibration_wander
from opcua_rdr.diagnose.monitor import CODE, Monitor, Verdicts
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.diagnose.notes import read_notes, row_names, write_notes
from opcua_rdr.diagnose.runs import Runs
from opcua_rdr.diagnose.screening import Screen, Screening, Snapshot
from opcua_rdr.diagnose.testimony import hear_others
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Windows
from opcua_rdr.reconcile.problem import Fit, Problem
from opcua_rdr.records import Event, Status

_WARM_UP = 16  # samples before the first verdict: the noise must be known first
_REVISE_EVERY = 16


class Diagnoser(Monitor):
    SAVED = ("shifted_for",)

    def __init__(self, problem: Problem, channels: Channels, narrator: Narrator) -> None:
        self.problem, self.channels, self.narrator = problem, channels, narrator
        model, count = problem.model, problem.channels
        self.limits = limits = Limits.of(model, count)
        self.history = history = History(count, len(problem.equations.names), limits.history)
        self.noise = noise = Noise(channels)
        self.freeze = FreezeWatch(count)
        self.screen = Screen(problem, channels)
        self.runs = Runs(history, limits)
        self.averages = Averages(history, noise, limits, model.window.samples)
        self.faults = Faults(history, noise, limits, narrator)
        self.breaches = Breaches(problem, narrator)
        self.inquiry = Inquiry(
            problem, limits, history, noise, self.averages, self.runs, self.faults, self.breaches
        )
        self.step = 0
        self.shifted_for = np.full(count, np.inf)

    @property
    def released(self) -> Indices | None:
        return self.breaches.released()

    def review(self, values: Floats, last_state: Floats) -> Windows:
        averages, faults = self.averages, self.faults
        self.step += 1
        self.shifted_for += 1
        self.channels.follow_levels(np.where(np.isnan(averages.levels), values, averages.levels))
        noisy = self._set_aside_frozen(values)
        usable = np.where(faults.left_out, np.nan, values - faults.offsets)
        screening, fit = self.screen.examine(
            self._snapshot(usable), averages.forecast(), self.runs.side, last_state
        )
        adjustments = self._record(values, usable, screening, fit)
        if self.step == _WARM_UP:
            self.runs.end(self.history.disown_start(_WARM_UP, self.channels.sigma(usable)))
        if self.step >= _WARM_UP:
            self.inquiry.hold(fit.weighing.at, self.step)
            usable = np.where(faults.left_out, np.nan, usable)
        self._settle_runs(screening)
        if not self.problem.model.diagnosis.assume_steady:
            averages.follow_moves(faults.offsets, fit.weighing.at, self.released)
        self.noise.observe(self.history, noisy, averages.levels)
        if self.step < 2 * _WARM_UP or self.step % _REVISE_EVERY == 0:
            self.noise.revise(self.history, averages.levels, fit.redundancy)
        windows = self._fill(
            averages.windows(faults.offsets, usable), usable, screening, adjustments
        )
        return replace(windows, fixed_variance=self._fixed_error(windows.locations) ** 2)

    def conclude(self, values: Floats, windows: Windows, estimate: Estimate) -> Verdicts:
        allowances = self.breaches.allowances()
        if estimate.converged:
            self.averages.learn(windows, estimate)
            if self.step % _REVISE_EVERY == 0:
                self.inquiry.dismiss_mirages(windows, estimate)
            if self.faults.open:
                own = self.channels.systematic(values)
                lasting = self.channels.systematic(windows.locations) ** 2 + allowances**2
                others = hear_others(windows, estimate, lasting, own)
                # A corrected sensor's new upset is judged by itself, and says nothing of its bias.
                upset = self.runs.fading | ((self.runs.length > 1) & (allowances > 0))
                self.faults.follow(np.where(upset, np.nan, values), others, self.freeze)
        verdicts = Verdicts.of_presence(values)
        codes, present = verdicts.codes, verdicts.vouched.copy()
        codes[present & (self.shifted_for < self.limits.span // 2)] = CODE[Status.SHIFTED]
        codes[present & (self.runs.length > 0)] = CODE[Status.OUTLIER]
        for channel, fault in self.faults.open.items():
            codes[channel] = CODE[fault.status if present[channel] else Status.MISSING]
            verdicts.offsets[channel] = fault.size
            verdicts.vouched[channel] &= bool(fault.reference) or fault.status is Status.BIAS
        verdicts.doubted = allowances > 0
        verdicts.leaks = self.breaches.leaks(estimate)
        verdicts.imbalances = self.breaches.imbalances()
        verdicts.steady = self.averages.steady
        return verdicts

    def forget_readings(self) -> None:
        for part in (self.history, self.averages):
            part.forget(slice(None))
        self.runs.end(slice(None))

    def forget_channel(self, channel: int) -> None:
        for part in (self.history, self.averages, self.freeze):
            part.forget(channel)
        self.runs.end(channel)
        self.faults.set(channel, None)
        self.breaches.drop_candidate(channel)

    def open_events(self) -> tuple[Event, ...]:
        events = [fault.event for fault in self.faults.open.values()]
        return (*events, *(breach.event for breach in self.breaches.open if breach.event))

    def parts(self) -> dict[str, Any]:
        names = ("history", "noise", "freeze", "runs", "averages")
        return {"diagnoser": self} | {name: getattr(self, name) for name in names}

    def notes(self) -> dict[str, Any]:
        rows = row_names(self.problem, self.channels)
        return write_notes(self.faults, self.breaches, rows) | {"step": self.step}

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        if "faults" not in notes:  # saved by another kind of monitor
            return
        self.step = notes["step"]
        applies = np.ones(self.problem.pattern.shape[0], bool)
        applies[: len(kept)] = kept & ~self.channels.is_trusted & ~self.channels.is_excluded
        names = enumerate(row_names(self.problem, self.channels))
        read_notes(notes, self.faults, self.breaches, {n: row for row, n in names if applies[row]})
        if not same_model:  # other equations would have made other adjustments
            self.history.sound_for[:] = 0

    def _set_aside_frozen(self, values: Floats) -> Mask:
        """Return the channels whose noise shows: not frozen, and not at zero or a bound."""
        freeze, problem = self.freeze, self.problem
        room = np.minimum(
            freeze.last - problem.lower[problem.measured],
            problem.upper[problem.measured] - freeze.last,
        )
        sigma = self.channels.sigma(freeze.last)
        shut = np.minimum(abs(freeze.last - self.channels.offset), room) <= 3 * sigma
        freeze.observe(values, sigma, shut | self.faults.left_out)
        if freeze.run.any():
            frozen = freeze.frozen(self.limits.surprise) & ~shut & ~self.channels.is_trusted
            for channel in np.flatnonzero(frozen & np.isfinite(values)).tolist():
                self.faults.freeze(channel, freeze)
                self.runs.end(channel)
        return ~shut & ~freeze.doubtful

    def _snapshot(self, usable: Floats) -> Snapshot:
        averages = self.averages
        variances = self.noise.sigma(usable) ** 2
        if (fixed := self._fixed_error(usable)).any():
            wander = calibration_wander(averages.levels, usable)
            variances += (fixed * np.where(averages.counts > 0, wander, 1)) ** 2
        return Snapshot(
            usable, averages.calibration * (averages.counts > 0), variances, self.released
        )

    def _record(self, values: Floats, usable: Floats, screening: Screening, fit: Fit) -> Floats:
        present = np.isfinite(usable)
        adjustments = values - fit.weighing.at.point[self.problem.measured] - fit.moves
        uses = (present & ~screening.held) * Use.AVERAGING
        self.history.record(values, adjustments, fit.residuals, uses)
        self.runs.extend(screening, present, self.noise.run_inflation)
        if self.runs.length.max() > 1:
            self.runs.submit(screening.expected + self.faults.offsets, self.noise.sigma(usable))
        return adjustments

    def _settle_runs(self, screening: Screening) -> None:
        runs, averages = self.runs, self.averages
        if runs.length.max() < 2:
            return
        accepted, unchecked = runs.settled(screening, self.noise.run_inflation, averages.counts)
        if self.problem.model.diagnosis.assume_steady:
            accepted &= (averages.counts < 8) | (runs.length >= self.limits.span // 2)
        for channel in np.flatnonzero(accepted & unchecked).tolist():
            # It seems unchecked only because of what is allowed for while it is being judged.
            accepted[channel] = not self.breaches.is_new_candidate(channel)
        for channel in np.flatnonzero(accepted).tolist():
            age = runs.age[channel]
            self.history.set_use(channel, age, Use.AVERAGING)
            size = (
                np.nanmedian(self.history.readings.last(age)[channel]) - screening.expected[channel]
            )
            size -= self.faults.offsets[channel]
            if unchecked[channel] and not self._is_clear_shift(channel, size):
                continue
            if screening.atypical[channel]:
                averages.cut(channel, age)
            alone = averages.stirred_for[channel] > self.limits.span // 2
            if unchecked[channel] and alone and not self.inquiry.is_unsettled():
                if self.shifted_for[channel] > self.limits.span:
                    self.narrator.shifted(channel, size)
                self.shifted_for[channel] = 0
        runs.end(accepted)

    def _is_clear_shift(self, channel: int, size: float) -> bool:
        """Slow noise, too, strays from the window for a few samples in a row."""
        noise, averages = self.noise, self.averages
        lengths = self.runs.length.astype(float)
        variances = noise.sigma(averages.levels) ** 2 * noise.shrinkage(lengths)
        return bool(size**2 > self.limits.z**2 * (variances + averages.doubts)[channel])

    def _fill(
        self, windows: Windows, usable: Floats, screening: Screening, adjustments: Floats
    ) -> Windows:
        """Give a value to the channels that have a reading, but nothing in their windows."""
        locations, variances = windows.locations, windows.noise_variance
        filled = (windows.counts == 0) & np.isfinite(usable)
        if filled.any():
            # What was expected stands in; failing that the reading itself, at a discount.
            foreseen = np.isfinite(screening.expected) & (self.problem.model.window.samples > 1)
            error = np.fmax(
                abs(usable - screening.expected), abs(adjustments - self.faults.offsets)
            )
            discounted = self.noise.sigma(usable) ** 2 + np.nan_to_num(error) ** 2
            locations[filled] = np.where(foreseen, screening.expected, usable)[filled]
            variances[filled] = np.where(foreseen, screening.variances, discounted)[filled]
        for channel, fault in self.faults.open.items():
            if fault.reference and self.faults.left_out[channel]:
                filled[channel] = True
                locations[channel], variances[channel] = fault.reference
        if filled.any():
            windows.values[filled] = np.nan
            windows.values[filled, -1] = locations[filled]
            windows.sigma[filled] = np.fmax(self.noise.sigma(locations), np.sqrt(variances))[filled]
        return windows

    def _fixed_error(self, levels: Floats) -> Floats:
        """The standard deviation of what averaging does not shrink."""
        fixed = np.hypot(self.channels.systematic(levels), self.faults.sigmas)
        return np.hypot(fixed, self.breaches.allowances()) if self.breaches.open else fixed
