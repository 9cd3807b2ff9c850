"""Which of the newest readings to hold back.

A reading is atypical if it is far from its own window, allowing for what the rest of the plant
did. The balances then arbitrate: it is let through at once if the other sensors confirm the move.
"""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.common_move import common_move
from opcua_rdr.diagnose.limits import ATYPICAL
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import solve_by_any_means
from opcua_rdr.reconcile.losses import LeastSquares
from opcua_rdr.reconcile.problem import Fit, Linearisation, Problem
from opcua_rdr.reconcile.solver import Objective, solve

# Standard deviations: from the forecast, to keep a run going; then from what the others say.
_STILL_ATYPICAL = 2.0
_STILL_INCONSISTENT = 3.0
_AGREEING = 4.0
_INCONSISTENT = 5.0
_LINEAR_ENOUGH = 6.0  # sigmas from the point of linearisation
_CONFIRMED = -3.0  # log odds of a sensor's error against a real move
_PASSES = 8


@dataclass(frozen=True, slots=True)
class Forecast:
    """What each channel should read now if nothing has changed; NaN if that is not known."""

    values: Floats
    variances: Floats  # of a reading about its forecast
    sigma: Floats
    pace: Floats  # the last change, for a channel that is on the move


@dataclass(frozen=True, slots=True)
class Snapshot:
    """One sample, to be reconciled alone."""

    values: Floats  # NaN for no reading
    calibration: Floats  # the systematic errors, as far as they are known
    variances: Floats  # of the rest of each error
    released: Indices | None


@dataclass(slots=True)
class Screening:
    expected: Floats  # the forecast, moved along with the plant
    variances: Floats  # of a reading about `expected`
    atypical: Mask  # in time; other readings are held for being at odds with the rest
    held: Mask
    sides: Floats
    odds: Floats  # ln of: this reading is wrong, against: the plant moved
    power: Floats  # what `odds` would be on average if the reading were wrong


class Screen:
    def __init__(self, problem: Problem, channels: Channels) -> None:
        self._problem, self._channels = problem, channels
        self._steady = problem.model.diagnosis.assume_steady
        self._in_time = ~(channels.is_trusted | channels.is_gauge)

    def examine(
        self, snapshot: Snapshot, forecast: Forecast, sides: Floats, last_state: Floats
    ) -> tuple[Screening, Fit]:
        """Also return the fit of the readings that pass. `sides` are those of the current runs."""
        problem, values = self._problem, snapshot.values
        linear = problem.equations.is_linear
        if np.isnan(last_state).any():
            last_state = problem.start(values) if linear else self._nearest(snapshot, values, None)
        screening, fit = self._at(problem.linearise(last_state), snapshot, forecast, sides)
        if linear:
            return screening, fit
        passed = np.where(screening.held, np.nan, values - snapshot.calibration)
        if (
            (passed - last_state[problem.measured]) ** 2 > _LINEAR_ENOUGH**2 * snapshot.variances
        ).any():
            at = problem.linearise(self._nearest(snapshot, passed, last_state))
            return self._at(at, snapshot, forecast, sides)
        return screening, fit

    def _nearest(self, snapshot: Snapshot, values: Floats, start: Floats | None) -> Floats:
        variances = snapshot.variances
        objective = Objective.of(LeastSquares(), values, np.sqrt(variances), variances)
        if start is None:
            return solve_by_any_means(self._problem, objective, values, [], snapshot.released).x
        solution = solve(self._problem, objective, start, snapshot.released)
        return solution.x if solution.converged else start

    def _at(
        self, at: Linearisation, snapshot: Snapshot, forecast: Forecast, sides: Floats
    ) -> tuple[Screening, Fit]:
        screening, z = self._against_forecast(snapshot.values, forecast, sides)
        errors = snapshot.values - screening.expected
        absent = np.isnan(snapshot.values)
        for remaining in reversed(range(_PASSES)):
            variances = np.where(screening.held | absent, np.inf, snapshot.variances)
            fit = at.weigh(variances, snapshot.released).fit(snapshot.values - snapshot.calibration)
            disagreement = fit.z[: len(z)] * ~self._channels.is_trusted
            if not remaining:
                break
            worst = self._unconfirmed(screening, errors, fit, abs(disagreement), remaining > 2)
            if not worst.any():
                worst = self._inconsistent(disagreement, z, sides)
                if not worst.any():
                    break
                screening.sides[worst & ~screening.atypical] = 0
                screening.sides += worst * ~screening.atypical * np.sign(disagreement)
            screening.held |= worst
        screening.atypical &= screening.held
        screening.sides *= screening.held
        return screening, fit

    def _against_forecast(
        self, values: Floats, forecast: Forecast, sides: Floats
    ) -> tuple[Screening, Floats]:
        expected, variances, pace = forecast.values, forecast.variances, forecast.pace
        if not self._steady:
            changes, flows = values - expected, self._channels.is_flow
            if move := common_move(changes, variances, forecast.sigma, expected, flows, 1.5):
                expected, variances = expected + move[0], variances + move[1]
        errors = values - expected
        if pace.any():
            errors -= np.clip(errors, np.minimum(pace, 0), np.maximum(pace, 0))
        z = np.where(self._in_time & np.isfinite(errors), errors / np.sqrt(variances), 0)
        atypical = (abs(z) > ATYPICAL) | (z * sides > _STILL_ATYPICAL)
        odds, power = np.zeros((2, len(z)))
        held = atypical & self._steady
        return Screening(expected, variances, atypical, held, np.sign(z), odds, power), z

    def _unconfirmed(
        self, screening: Screening, errors: Floats, fit: Fit, disagreement: Floats, gently: bool
    ) -> Mask:
        """The atypical readings that the others have not followed."""
        pending = screening.atypical & ~screening.held
        if not pending.any():
            return pending
        own = slice(len(errors))
        screening.power[pending] = (errors**2 * fit.information[own] / 2)[pending]
        screening.odds[pending] = (errors * fit.scores[own] - screening.power)[pending]
        if self._is_hidden_spike(screening, errors, fit, int(disagreement.argmax())):
            return np.zeros(len(errors), bool)
        doubtful = pending & ((screening.odds > _CONFIRMED) | (disagreement > _AGREEING))
        if not doubtful.any() and disagreement.max() > _AGREEING:
            # Two spikes can confirm each other, but they leave some third sensor out of step.
            nearby = self._problem.neighbourhood_maximum(disagreement)
            doubtful = pending & (nearby > _AGREEING) & (disagreement > nearby / 4)
        worst = disagreement.max(initial=0, where=doubtful)
        if gently and worst > _AGREEING:  # a spike spoils its neighbours' confirmation
            nearby = self._problem.neighbourhood_maximum(disagreement * doubtful)
            return doubtful & (disagreement >= np.maximum(0.9 * nearby, 0.6 * worst))
        return doubtful

    def _is_hidden_spike(self, screening: Screening, errors: Floats, fit: Fit, worst: int) -> bool:
        """In a large move, the reading most at odds with the rest need not be atypical in time."""
        if screening.atypical[worst] or abs(fit.z[worst]) <= _INCONSISTENT:
            return False
        without_it = errors[worst] - fit.scores[worst] / fit.information[worst]
        return bool(without_it**2 < _STILL_ATYPICAL**2 * screening.variances[worst])

    def _inconsistent(self, disagreement: Floats, z: Floats, sides: Floats) -> Mask:
        """The reading most at odds with the rest in each part of the plant; all of them if tied."""
        odd = (abs(disagreement) > _INCONSISTENT) | (disagreement * sides > _STILL_INCONSISTENT)
        if not odd.any():
            return odd
        rank = (
            odd
            * disagreement**2
            * (1 + 0.1 * np.minimum(z**2, ATYPICAL**2) * (z * disagreement > 0) * (abs(z) > 2))
        )
        nearby = self._problem.neighbourhood_maximum(rank)
        return rank >= np.maximum(0.99 * nearby, rank.max() / 3)
