"""The engine's own diagnosis: what happens to each sample, in order.

1. Frozen transmitters are set aside (`freeze`).
2. Atypical readings are held back, unless the other sensors confirm them (`screening`, `runs`).
3. The balances are tested over several lengths, and a failure is traced to its cause (`inquiry`).
4. The windows are cut where the plant has moved (`moves`).
5. After reconciliation, known faults are classified or cleared (`faults`).
"""

from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.breaches import Breach, Breaches
from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.faults import Faults, Testimony
from opcua_rdr.diagnose.freeze import FreezeWatch
from opcua_rdr.diagnose.history import History, Use
from opcua_rdr.diagnose.inquiry import Inquiry
from opcua_rdr.diagnose.jumps import find_jumps
from opcua_rdr.diagnose.limits import CALIBRATION_WANDER, Limits
from opcua_rdr.diagnose.monitor import CODE, Monitor, Verdicts
from opcua_rdr.diagnose.moves import find_moves
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.diagnose.notes import read_notes, write_notes
from opcua_rdr.diagnose.runs import Runs
from opcua_rdr.diagnose.screening import Forecast, Screening, screen
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Windows, solve_by_any_means
from opcua_rdr.reconcile.location import biweight_location
from opcua_rdr.reconcile.losses import LeastSquares
from opcua_rdr.reconcile.problem import Linearisation, Problem
from opcua_rdr.reconcile.solver import Objective, solve
from opcua_rdr.records import Event, Leak, Status

_WARM_UP = 16  # samples before the first verdict: the noise must be known first
_REVISE_EVERY = 16
_LINEAR_ENOUGH = 6.0  # sigmas from the point of linearisation


class Diagnoser(Monitor):
    SAVED = ("levels", "counts", "calibration", "shifted_for", "moved_for", "lag")

    def __init__(self, problem: Problem, channels: Channels, narrator: Narrator) -> None:
        self.problem, self.channels, self.narrator = problem, channels, narrator
        model, count = problem.model, problem.channels
        self.limits = limits = Limits.of(model, count)
        self.history = History(count, len(problem.equations.names), limits.history)
        self.noise = Noise(channels)
        self.freeze = FreezeWatch(count)
        self.runs = Runs(count, limits)
        self.faults = Faults(self.history, self.noise, limits, narrator)
        self.breaches = Breaches(problem, narrator)
        self.inquiry = Inquiry(problem, limits, self.faults, self.breaches, self.runs, narrator)
        self.assume_steady = model.diagnosis.assume_steady
        self.reach = max(model.window.samples, limits.span)

        self.step = 0
        self.levels = np.full(count, np.nan)  # the centre of each window
        self.counts = np.zeros(count)
        self.calibration = np.zeros(count)
        self.shifted_for = np.full(count, np.inf)
        self.moved_for = np.full(count, np.inf)  # samples since the window was last cut
        self.lag = np.zeros(count)

    @property
    def released(self) -> Indices | None:
        return self.breaches.released()

    def review(self, values: Floats, last_state: Floats) -> Windows:
        self.step += 1
        self.shifted_for += 1
        self.moved_for += 1
        self.channels.note_levels(np.where(self.counts > 0, self.levels, values))
        shut = self._watch_for_freezes(values)
        usable = np.where(self.faults.left_out, np.nan, values - self.faults.offsets)
        at, screening = self._screen(usable, last_state)
        self._record(values, usable, screening)
        if self.step >= _WARM_UP:
            self._look_for_faults(at)
        self._settle_runs(screening)
        if not self.assume_steady:
            self._cut_windows(at)
        self.noise.observe(self.history, ~shut & (self.freeze.surprise < 5), self.levels)
        if self.step < 2 * _WARM_UP or self.step % _REVISE_EVERY == 0:
            weights = screening.fit.weighing.weights[: len(values)]
            redundancy = np.nan_to_num(screening.fit.information[: len(values)] / weights)
            self.noise.revise(self.history, self.levels, redundancy)
        return self._windows(usable, screening)

    def conclude(self, values: Floats, windows: Windows, estimate: Estimate) -> Verdicts:
        if estimate.converged:
            self._learn_calibration(windows, estimate)
            if self.faults.open:
                self.faults.follow(values, self._testimony(windows, estimate), self.freeze)
        verdicts = Verdicts.of_presence(values)
        codes, present = verdicts.codes, verdicts.vouched.copy()
        codes[present & (self.shifted_for < self.limits.span // 2)] = CODE[Status.SHIFTED]
        codes[present & (self.runs.length > 0)] = CODE[Status.OUTLIER]
        for channel, fault in self.faults.open.items():
            codes[channel] = CODE[fault.status if present[channel] else Status.MISSING]
            verdicts.offsets[channel] = fault.size
            verdicts.vouched[channel] &= bool(fault.reference) or fault.status is Status.BIAS
        verdicts.doubted = self.breaches.allowances() > 0
        verdicts.leaks = tuple(self._leaks(estimate))
        unplaced = [b.event for b in self.breaches.open if b.event and not b.is_leak]
        verdicts.imbalances = tuple(dict.fromkeys(event.source for event in unplaced))
        verdicts.steady = bool(np.mean(self.moved_for < self.limits.span // 2) <= 0.1)
        return verdicts

    def forget_readings(self) -> None:
        self.history.forget(slice(None))
        self.runs.end(slice(None))
        self.levels[:], self.counts[:] = np.nan, 0

    def forget_channel(self, channel: int) -> None:
        self.history.forget(channel)
        self.runs.end(channel)
        self.faults.set(channel, None)
        self.freeze.run[channel] = self.freeze.surprise[channel] = 0
        self.levels[channel], self.counts[channel] = np.nan, 0

    def open_events(self) -> tuple[Event, ...]:
        events = [fault.event for fault in self.faults.open.values()]
        return (*events, *(breach.event for breach in self.breaches.open if breach.event))

    def parts(self) -> dict[str, Any]:
        names = ("history", "noise", "freeze", "runs")
        return {"diagnoser": self} | {name: getattr(self, name) for name in names}

    def notes(self) -> dict[str, Any]:
        open_cases = write_notes(self.faults, self.breaches, self._row_names())
        return open_cases | {"step": self.step}

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        if not notes:  # saved with the diagnosis off
            return
        self.step = notes["step"]
        applies = np.ones(self.problem.pattern.shape[0], bool)
        applies[: len(kept)] = kept & ~self.channels.is_trusted & ~self.channels.is_excluded
        rows = {name: row for row, name in enumerate(self._row_names()) if applies[row]}
        read_notes(notes, self.faults, self.breaches, rows)
        if not same_model:  # other equations would have made other adjustments
            self.history.sound_for[:] = 0

    def _row_names(self) -> list[str]:
        problem = self.problem
        channels = [f"channel {name}" for name in self.channels.names]
        shared = [f"shared {index}" for index in range(problem.shared)]
        return [*channels, *shared, *(f"equation {name}" for name in problem.equations.names)]

    def _watch_for_freezes(self, values: Floats) -> Mask:
        """Return the channels that read zero or a bound, where a healthy sensor has no noise."""
        last, problem = self.freeze.last, self.problem
        lower, upper = problem.lower[problem.measured], problem.upper[problem.measured]
        margin = np.minimum(
            abs(last - self.channels.offset), np.minimum(last - lower, upper - last)
        )
        shut = margin <= 3 * self.channels.sigma(last)
        self.freeze.observe(values, shut | self.faults.left_out)
        frozen = self.freeze.frozen(self.limits.surprise) & ~shut & ~self.channels.is_trusted
        for channel in np.flatnonzero(frozen & np.isfinite(values)).tolist():
            fault = self.faults.open.get(channel)
            if not (fault and fault.status is Status.STUCK):
                self.faults.freeze(channel, self.freeze)
                self.runs.end(channel)
        return shut

    def _screen(self, usable: Floats, last_state: Floats) -> tuple[Linearisation, Screening]:
        problem, noise = self.problem, self.noise
        sigma = noise.sigma(self.levels)
        newest = self.history.window(2, np.zeros(len(usable)))
        recent = self.history.readings.last(2)
        pace = np.where(
            (self.moved_for <= 4) & np.isfinite(newest[:, 1]), recent[:, 1] - recent[:, 0], 0
        )
        spread = sigma**2 * (1 + noise.shrinkage(self.counts) * (1 + self.lag))
        forecast = Forecast(self.levels, spread, sigma, np.nan_to_num(pace))
        fixed = self._fixed_error(usable)
        known = np.isfinite(self.levels)
        moved = np.nan_to_num(abs(usable - self.levels) / np.maximum(abs(usable), abs(self.levels)))
        wander = fixed * np.where(known, np.minimum(CALIBRATION_WANDER + moved, 1), 1)
        variances = noise.sigma(usable) ** 2 + wander**2
        calibration = self.calibration * known

        def screen_at(point: Floats) -> tuple[Linearisation, Screening]:
            at = problem.linearise(point)
            arguments = usable, variances, forecast, self.runs.side, at, self.released
            return at, screen(*arguments, self.channels, calibration)

        def nearest_state(readings: Floats, starts: list[Floats]) -> Floats:
            objective = Objective.of(LeastSquares(), readings, np.sqrt(variances), variances)
            if starts:
                solution = solve(problem, objective, starts[0], self.released)
            else:
                solution = solve_by_any_means(problem, objective, readings, [], self.released)
            return solution.x if solution.converged or not starts else starts[0]

        if problem.equations.is_linear:
            return screen_at(problem.start(usable) if np.isnan(last_state).any() else last_state)
        if np.isnan(last_state).any():
            return screen_at(nearest_state(usable, []))
        at, screening = screen_at(last_state)
        accepted = np.where(screening.held, np.nan, usable)
        if (
            abs(accepted - last_state[problem.measured]) > _LINEAR_ENOUGH * np.sqrt(variances)
        ).any():
            return screen_at(nearest_state(accepted - calibration, [last_state]))
        return at, screening

    def _record(self, values: Floats, usable: Floats, screening: Screening) -> None:
        fit, present = screening.fit, np.isfinite(usable)
        adjustments = values - fit.weighing.at.point[self.problem.measured] - fit.moves
        accepted = present & ~screening.held & np.isfinite(adjustments)
        uses = np.where(accepted, Use.AVERAGING, Use.NOTHING)
        self.history.record(values, np.nan_to_num(adjustments), np.nan_to_num(fit.residuals), uses)
        self.runs.extend(screening, present, self.noise.inflation(8))
        for channel in np.flatnonzero(self.runs.length >= self.runs.needed).tolist():
            self.history.set_use(channel, self.runs.age[channel], Use.TESTING)

    def _look_for_faults(self, at: Linearisation) -> None:
        def gather(but: Breach | None) -> Evidence:
            faults = self.faults
            reach = np.where(faults.left_out, 0, self.history.sound_for)
            # A correction follows the bias, so it does not apply far into the past.
            reach = np.where(faults.corrected, np.minimum(reach, 2 * self.limits.span), reach)
            released = self.breaches.released(but)
            return Evidence(
                self.history,
                self.noise,
                at,
                released,
                reach,
                faults.offsets,
                faults.sigmas,
                self.breaches.allowances(but),
                self.calibration,
            )

        if self.assume_steady:
            watched = ~(self.faults.left_out | self.channels.is_trusted | self.channels.is_gauge)
            jumps = find_jumps(
                gather(None), self.limits, self.levels, watched, self.runs.needed, self.step
            )
            for jump in jumps:
                why = f"{jump.z:.0f} standard deviations from its steady value, on a plant declared steady"
                self.faults.suspect(jump.channel, jump.age, jump.size, 0.0, why)
                self.runs.end(jump.channel)
        self.inquiry.hold(gather, self.step)

    def _settle_runs(self, screening: Screening) -> None:
        runs = self.runs
        if not runs.length.any():
            return
        accepted, unchecked = runs.settled(screening, self.noise.inflation(8), self.counts)
        accepted &= runs.length > 0
        if self.assume_steady:
            accepted &= (self.counts < 8) | (runs.length >= self.limits.span // 2)
        doubted = self.breaches.allowances() > 0
        for channel in np.flatnonzero(accepted).tolist():
            age = runs.age[channel]
            self.history.set_use(channel, age, Use.AVERAGING)
            if screening.atypical[channel]:
                self.history.steady_for[channel], self.moved_for[channel] = age, 0
            if unchecked[channel] and not doubted[channel] and self.moved_for_long(channel):
                if self.shifted_for[channel] > self.limits.span:
                    size = np.nanmedian(self.history.readings.last(age)[channel])
                    self.narrator.shifted(channel, size - screening.expected[channel])
                self.shifted_for[channel] = 0
        runs.end(accepted)

    def moved_for_long(self, channel: int) -> bool:
        return channel not in self.faults.open

    def _cut_windows(self, at: Linearisation) -> None:
        history = self.history
        window = history.window(self.reach, self.faults.offsets)
        wander = (CALIBRATION_WANDER * self._fixed_error(self.levels)) ** 2 * 0
        cuts = find_moves(window, self.levels, wander, self.noise, at, self.released)
        self.lag *= np.where(
            self.moved_for > 2 * history.steady_for.clip(max=self.reach) / 2 + 8, 0.8, 1
        )
        if cuts:
            cut = (cuts.lengths > 0) & (cuts.lengths < history.steady_for)
            # Cuts in quick succession mean a ramp, behind which the window lags.
            self.lag[cut] = (self.moved_for < self.limits.span // 2)[cut] * 1.0
            history.steady_for[cut], self.moved_for[cut] = cuts.lengths[cut], 0

    def _windows(self, usable: Floats, screening: Screening) -> Windows:
        history, noise, samples = self.history, self.noise, self.problem.model.window.samples
        history.steady_for[self.channels.is_gauge] = 1  # an inventory is expected to move
        window = history.window(self.reach, self.faults.offsets)
        self.counts = np.isfinite(window).sum(axis=1).astype(float)
        guide = np.where(np.isnan(self.levels) | (self.moved_for == 0), usable, self.levels)
        self.levels = biweight_location(window, noise.sigma(guide))
        values, locations, counts = window, self.levels.copy(), self.counts.copy()
        if samples < self.reach:
            values = window[:, -samples:]
            counts = np.isfinite(values).sum(axis=1).astype(float)
            locations = biweight_location(values, noise.sigma(self.levels))
        sigma = (noise.sigma if samples > 1 else self.channels.sigma)(locations)
        variances = sigma**2 * self.channels.shrinkage(counts, noise.autocorrelation)
        if samples > 1:
            variances = variances * (1 + self.lag * (counts > 1))

        # A window that is empty for the moment makes do with what was expected, or with a spike.
        stand_in = (counts == 0) & np.isfinite(usable)
        if stand_in.any():
            foreseen = np.isfinite(screening.expected) & (samples > 1)
            disagreement = np.nan_to_num(
                usable
                - screening.fit.weighing.at.point[self.problem.measured]
                - screening.fit.moves
            )
            distrust = noise.sigma(usable) ** 2 + np.fmax(
                (usable - screening.expected) ** 2, disagreement**2
            )
            locations[stand_in] = np.where(foreseen, screening.expected, usable)[stand_in]
            variances[stand_in] = np.where(foreseen, screening.variances, distrust)[stand_in]
        for channel, fault in self.faults.open.items():
            if fault.reference and self.faults.left_out[channel]:
                stand_in[channel] = True
                locations[channel], variances[channel] = fault.reference
        if stand_in.any():
            values[stand_in] = np.nan
            values[stand_in, -1] = locations[stand_in]
            sigma = np.where(stand_in, np.fmax(noise.sigma(locations), np.sqrt(variances)), sigma)
        return Windows(
            values, locations, counts, sigma, variances, self._fixed_error(locations) ** 2
        )

    def _fixed_error(self, levels: Floats) -> Floats:
        """The standard deviation of what averaging does not shrink."""
        extra = np.hypot(self.faults.sigmas, self.breaches.allowances())
        return np.hypot(self.channels.systematic(levels), extra)

    def _learn_calibration(self, windows: Windows, estimate: Estimate) -> None:
        fixed = windows.fixed_variance
        adjustments = windows.locations - estimate.x[self.problem.measured]
        self.calibration = np.nan_to_num(adjustments * fixed / (fixed + windows.noise_variance))

    def _testimony(self, windows: Windows, estimate: Estimate) -> Testimony:
        weighing, measured = estimate.weighing, self.problem.measured
        own = slice(len(measured))

        def others(weighing: Any) -> tuple[Floats, Floats]:
            fit = weighing.fit(windows.locations)
            heard, information = np.isfinite(weighing.variances), fit.information[own]
            unheard = np.where(
                weighing.undetermined[measured], np.nan, estimate.x[measured] + fit.moves
            )
            values = np.where(heard, windows.locations - fit.scores[own] / information, unheard)
            variances = np.where(
                heard, 1 / information - weighing.variances, weighing.factor.variances[measured]
            )
            return values, np.maximum(variances, 0)

        values, variances = others(weighing)
        systematic = self.channels.systematic(values)
        if not (systematic.any() or self.breaches.open):
            return Testimony(values, variances, systematic)
        noise = windows.noise_variance + self.faults.sigmas**2
        noise = np.where(np.isfinite(weighing.variances), noise, np.inf)
        from_noise = others(weighing.at.weigh(noise, weighing.released))[1]
        calibration = np.sqrt(np.maximum(variances - from_noise, 0) + systematic**2)
        return Testimony(values, from_noise, calibration)

    def _leaks(self, estimate: Estimate) -> list[Leak]:
        weighing, first = estimate.weighing, self.problem.first_equation
        leaks = []
        for breach in self.breaches.open:
            if breach.is_leak and breach.event:
                flow, sigma = breach.size, np.nan
                if estimate.converged:
                    flow = weighing.at.residuals[breach.row - first]
                    sigma = np.sqrt(weighing.factor.row_variances[breach.row])
                leaks.append(Leak(breach.event.source, float(flow), float(sigma)))
        return leaks
