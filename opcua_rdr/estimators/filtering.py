"""Following a plant that has no steady state, and finding it again when it is lost."""

import math
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.innovations.diagnoser import FilterDiagnoser
from opcua_rdr.diagnose.innovations.divergence import Divergence
from opcua_rdr.diagnose.innovations.monitor import FilterMonitor
from opcua_rdr.diagnose.limits import ATYPICAL, SHORTEST_RUN, Limits
from opcua_rdr.diagnose.monitor import Verdicts
from opcua_rdr.diagnose.narrator import Narrator, listing
from opcua_rdr.dynamic.arrangements import ARRANGEMENTS
from opcua_rdr.dynamic.course import Course
from opcua_rdr.dynamic.filter import Comparison, Filter, Readings
from opcua_rdr.dynamic.process import DomainError
from opcua_rdr.dynamic.unscented import Belief
from opcua_rdr.estimators.interface import Findings, global_test, healthy_channels
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.records import Event, GlobalTest

_MOST_DOUBLINGS = 10  # of the guesses' sigma: one for each restart that has failed
_NO_TEST = GlobalTest(math.nan, 0, passed=False)


class Filtering:
    """The `StepEstimator` of a model that has states."""

    SAVED = ("levels",)
    SAVED_WHOLE = ("mean", "covariance")

    def __init__(self, model: Model, channels: Channels, narrator: Narrator) -> None:
        self._model, self._channels = model, channels
        self._filter = steps = Filter(model)
        self._course = Course(steps)
        self._limits = limits = Limits.of(model, len(model.sensors))
        self._arrangement = ARRANGEMENTS[model.method](
            ~steps.is_input, steps.process.dynamics.reference
        )
        self._monitor = (
            FilterDiagnoser(steps, limits, narrator)
            if model.diagnosis.enabled
            else FilterMonitor(len(model.sensors))
        )
        self._divergence = Divergence(limits, narrator)
        states = (model.variables[state.variable] for state in steps.process.dynamics.states)
        self._states = [f"{variable.name}|{variable.unit}" for variable in states]
        self._checked_by = steps.process.related[:, steps.measured]  # variables × sensors
        self.mean = np.full(steps.size, np.nan)  # NaN while there is no belief
        self.covariance = np.zeros((steps.size, steps.size))
        self.levels = np.array([model.variables[index].guess for index in steps.measured], float)

    def step(self, values: Floats, seconds: float) -> Findings:
        readings = self._monitor.correct(self._readings(values))
        heard = np.isfinite(values) & ~self._filter.is_input & ~self._monitor.left_out
        try:
            if findings := self._follow(values, readings, heard, seconds):
                return findings
        except (DomainError, np.linalg.LinAlgError):
            self.mean[:] = np.nan
            if heard.any():  # a prediction that runs on unchecked must fail some time
                self._divergence.report("its equations have no solution near the estimate")
        nothing = np.full(len(self._model.variable_names), np.nan)
        every = np.ones(len(nothing), bool)
        return Findings(nothing, nothing, every, every, self._verdicts(values), False, _NO_TEST)

    def forget_readings(self) -> None:
        """A prediction spans the gap, and must be confirmed. But a batch may have ended since."""
        self._divergence.start()
        if self._filter.process.dynamics.batch:
            self.mean[:] = np.nan

    def forget_channels(self, channels: Mask) -> None:
        self._monitor.forget(channels)
        self._arrangement.forget(channels)
        if belief := self._belief():
            self._keep(self._filter.recalibrate(belief, channels))
            self._monitor.started()

    def open_events(self) -> tuple[Event, ...]:
        return (*self._monitor.open_events(), *filter(None, [self._divergence.event]))

    def parts(self) -> dict[str, Any]:
        return {"filter": self, "arrangement": self._arrangement} | self._monitor.parts()

    def notes(self) -> dict[str, Any]:
        count = len(self._states)
        return {
            "faults": self._monitor.notes(),
            "divergence": self._divergence.notes(),
            "states": self._states,
            "mean": self.mean[:count].tolist(),
            "covariance": self.covariance[:count, :count].tolist(),
        }

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        if "divergence" not in notes:  # the model was a steady one
            return
        self._monitor.resume(notes["faults"], kept)
        self._divergence.resume(notes["divergence"])
        if not same_model and notes["states"] == self._states:
            self._carry_over(np.array(notes["mean"]), np.array(notes["covariance"]))

    def _carry_over(self, mean: Floats, covariance: Floats) -> None:
        """Go on from what a changed model knew of the same states, once readings confirm it."""
        if np.isfinite(mean).all():
            self._keep(self._filter.start(mean, covariance, self._readings(self.levels)))
            self._forget_belief()

    def _readings(self, values: Floats) -> Readings:
        channels = self._channels
        self.levels = np.where(np.isnan(values), self.levels, values)
        channels.follow_levels(self.levels)
        # The filter takes noise to be white; this much white noise is as bad in a long mean.
        phi = np.nan_to_num(channels.autocorrelation)
        variances = channels.sigma(self.levels) ** 2 * (1 + phi) / (1 - phi)
        return Readings(values, variances, channels.systematic(self.levels))

    def _follow(
        self, values: Floats, readings: Readings, heard: Mask, seconds: float
    ) -> Findings | None:
        """One step of the filter. None if it does not know where the plant is."""
        divergence, monitor = self._divergence, self._monitor
        before = self._belief()
        if not (before or heard.any()):
            return None
        comparison = self._foresee(before, readings, heard, seconds)
        dissent = _dissent(comparison, heard)
        if dissent:
            divergence.disagree()
        if divergence.has_failed:
            self._restart(comparison, readings, heard)
            return None

        used = monitor.screen(comparison, heard) & (not dissent)
        posterior = self._update(comparison, used)
        self._keep(belief := monitor.review(comparison, posterior, heard, divergence.standing))
        if not heard.any():
            divergence.unheard += 1
        elif not dissent:
            divergence.agree(monitor.disputed, monitor.is_explicable)
        if divergence.is_lost or dissent > 1:  # a lone sensor's spike is only an outlier
            return None
        test = global_test(comparison.chi_square(used), int(used.sum()))
        return self._findings(belief, values, readings, test)

    def _foresee(
        self, belief: Belief | None, readings: Readings, heard: Mask, seconds: float
    ) -> Comparison:
        """Compare the readings with the prediction, or with the course if a batch has begun."""
        steps, driving = self._filter, readings.without(self._monitor.left_out)
        seconds = seconds if seconds > 0 else self._model.window.period
        if belief:
            forecast = steps.predict(belief, seconds, driving)
            self._monitor.predicted(forecast, driving)
            predicted = steps.compare(forecast.prior, readings)
            if not _dissent(predicted, heard):
                return predicted
        milestone = self._course.locate(readings, heard)
        prior = steps.start(*self._course.at(milestone), driving)
        located = steps.compare(prior, readings)
        unseen = seconds + self._divergence.unheard * self._model.window.period
        has_begun = self._course.is_beginning(milestone, unseen) and not _dissent(located, heard)
        if belief and not has_begun:
            return predicted
        self._forget_belief()
        return located

    def _restart(self, comparison: Comparison, readings: Readings, heard: Mask) -> None:
        """Take the readings at their word, from the course and from the estimate by turns."""
        divergence, process = self._divergence, self._filter.process
        divergence.report(self._complaint(comparison, heard))
        point, covariance = self._course.at(self._course.locate(readings, heard))
        if divergence.restarts % 2 == 0:
            point = comparison.prior.mean[: process.size]
        room = (process.upper - process.lower)[: len(covariance)] / 4
        wanted = 2.0 ** min(divergence.restarts - 1, _MOST_DOUBLINGS)
        widening = np.clip(room / process.sigma, 1, wanted)
        driving = readings.without(self._monitor.left_out)
        prior = self._filter.start(point, covariance * np.outer(widening, widening), driving)
        self._forget_belief()
        self._keep(self._update(self._filter.compare(prior, readings), heard))

    def _complaint(self, comparison: Comparison, heard: Mask) -> str:
        names = np.array(self._model.sensor_names)
        if _dissent(comparison, heard):
            strays = names[heard & (abs(comparison.z) > ATYPICAL)].tolist()
            return f"it cannot explain the readings of {listing(strays)}"
        return "the readings contradict each other, and the fault cannot be placed"

    def _update(self, comparison: Comparison, used: Mask) -> Belief:
        return self._filter.update(comparison.prior, self._arrangement.fuse(comparison, used))

    def _findings(
        self, belief: Belief, values: Floats, readings: Readings, test: GlobalTest
    ) -> Findings:
        verdicts = self._verdicts(values)
        verdicts.steady = self._is_steady(belief, readings)
        healthy, is_input = healthy_channels(verdicts), self._filter.is_input
        inputs = self._filter.measured[is_input]
        read = np.isin(inputs, self._filter.measured[healthy]).all()
        checked: Mask = self._checked_by @ (healthy & ~is_input)
        checked[inputs] = True
        good = checked & read & self._divergence.is_sound
        estimates, sigma = self._filter.variables(belief)
        return Findings(estimates, sigma, np.zeros(len(good), bool), ~good, verdicts, True, test)

    def _is_steady(self, belief: Belief, readings: Readings) -> bool:
        """Whether no measured variable moves by as much as its noise in a few samples."""
        process, ahead = self._filter.process, SHORTEST_RUN * self._model.window.period
        moves = process.pace(belief.mean[: process.size])[self._filter.measured] * ahead
        return bool((moves**2 < readings.variances).all())

    def _verdicts(self, values: Floats) -> Verdicts:
        verdicts = self._monitor.verdicts(values)
        verdicts.imbalances = (self._divergence.event.source,) if self._divergence.event else ()
        verdicts.steady = False
        return verdicts

    def _forget_belief(self) -> None:
        self._divergence.start()
        self._monitor.started()
        self._arrangement.forget(~self._filter.is_input)

    def _belief(self) -> Belief | None:
        return None if np.isnan(self.mean).any() else Belief(self.mean, self.covariance)

    def _keep(self, belief: Belief) -> None:
        self.mean, self.covariance = belief.mean, belief.covariance


def _dissent(comparison: Comparison, heard: Mask) -> int:
    """How many of the sensors contradict the prior, if that is most of them; or else 0."""
    count = int((heard & (abs(comparison.z) > ATYPICAL)).sum())
    return count if 2 * count > heard.sum() else 0
