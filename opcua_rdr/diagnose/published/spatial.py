"""Tests of one sample against the equations.

They assume normal errors with the declared sigmas, and take nonlinear equations as linear at the
reconciled state. "Eq." refers to Llanos' thesis. y is the sample, Σ its covariance, r = A y the
equations' residuals, V = A Σ Aᵀ, and x̂ the reconciled state.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.published.finding import Finding, Observation, standardise
from opcua_rdr.reconcile.problem import Fit


def global_test(seen: Observation, alpha: float) -> Finding:
    """rᵀ V⁻¹ r against χ², with a degree of freedom for each redundancy. It names no cause."""
    freedom = seen.fit.weighing.factor.degrees_of_freedom
    statistic = np.array([seen.fit.chi_square if freedom else np.nan])
    finding = Finding.of(seen.problem, seen.problem.pattern.shape[0], statistic, statistic)
    return finding.against(float(chdtri(max(freedom, 1), alpha)))


def nodal_test(seen: Observation, alpha: float) -> Finding:
    """|rₘ| / √Vₘₘ for each equation whose variables all have readings (eq. 2.11)."""
    problem, weighing = seen.problem, seen.fit.weighing
    heard = np.isfinite(weighing.variances)
    precision = 1 / weighing.variances
    totals = np.bincount(problem.measured, precision, problem.width)
    jacobian = weighing.at.jacobian()
    # Several sensors of one variable enter through their weighted mean.
    shares = precision / np.where(heard, totals[problem.measured], 1)
    by_channel = jacobian[:, problem.measured] @ sparse.diags_array(shares)
    changes = np.where(heard, seen.readings - seen.reconciled, 0)
    residuals = weighing.at.residuals + by_channel @ changes

    by_error = by_channel @ sparse.diags_array(np.sqrt(np.where(heard, weighing.variances, 0)))
    variances = by_error.power(2) @ problem.own_share + problem.equations.sigma**2
    variances += (by_error @ problem.loadings).power(2).sum(axis=1)
    variances[abs(jacobian) @ (totals == 0) > 0] = np.inf
    statistics = standardise(residuals, variances)
    return Finding.of(problem, problem.first_equation, residuals, statistics).against_normal(alpha)


def measurement_test(seen: Observation, alpha: float) -> Finding:
    """|aᵢ| / √Qᵢᵢ, for the least-squares adjustments a = y − x̂ with covariance Q (eq. 2.15)."""
    return judge_adjustments(seen, least_squares_values(seen.fit), seen.fit, alpha)


def maximum_power_test(seen: Observation, alpha: float) -> Finding:
    """The measurement test of Σ⁻¹ a (eq. 2.16): the same, unless errors are correlated."""
    return _single_errors(seen.fit, seen.problem.channels).against_normal(alpha)


def likelihood_ratio_test(seen: Observation, alpha: float) -> Finding:
    """The one bias or leak that best explains r (eq. 2.20).

    The statistic is the root of the published one, so that it compares with the others.
    """
    problem = seen.problem
    finding = _single_errors(seen.fit, problem.pattern.shape[0])
    finding.statistics[problem.channels : problem.first_equation] = np.nan
    return finding.against_normal(alpha).only_the_worst()


def serial_elimination(seen: Observation, alpha: float) -> Finding:
    """Drop the reading that fails the maximum-power test worst, and repeat until none fails."""
    weighing, channels = seen.fit.weighing, seen.problem.channels
    found = latest = maximum_power_test(seen, alpha).only_the_worst()
    while latest.flagged.any():
        dropped = found.flagged
        variances = np.where(dropped[:channels], np.inf, weighing.variances)
        fit = weighing.at.weigh(variances).fit(seen.readings)
        latest = _single_errors(fit, channels).against_normal(alpha).only_the_worst()
        statistics = np.where(dropped, found.statistics, latest.statistics)
        found = replace(latest, statistics=statistics, flagged=dropped | latest.flagged)
        # Only the readings that remain give the true sizes of several errors.
        found.sizes[dropped] = (seen.readings - least_squares_values(fit))[dropped[:channels]]
    return found


def method_a(seen: Observation, share: float) -> Finding:
    """Adjustments above both a `share` of the reading and the mean adjustment.

    González Mantilla and Mateus Galindo (2015), section 1.2.2. We take the mean over the sensors
    that can be adjusted. The statistic is the adjustment over the larger of the two limits.
    """
    checked = seen.fit.information[: seen.problem.channels] > 0
    sizes = np.where(checked, seen.adjustments, np.nan)
    limits = method_a_limits(sizes, seen.readings, share)
    return Finding.of(seen.problem, 0, sizes, standardise(sizes, limits**2)).against(1.0)


def method_a_limits(adjustments: Floats, readings: Floats, share: float) -> Floats:
    mean = np.nansum(abs(adjustments)) / max(np.isfinite(adjustments).sum(), 1)
    return np.maximum(share * abs(readings), mean)


def method_b(seen: Observation, alpha: float) -> Finding:
    """The measurement test of the method's own adjustments, at the nodes that fail the nodal test.

    González Mantilla and Mateus Galindo (2015), section 1.2.2 and annex B.
    """
    problem = seen.problem
    failed = nodal_test(seen, alpha).flagged[problem.first_equation : -1]
    at_failed_node = (failed @ problem.equations.pattern > 0)[problem.measured]
    finding = judge_adjustments(seen, seen.reconciled, seen.fit, alpha)
    flagged = finding.flagged.copy()
    flagged[: problem.channels] &= at_failed_node
    return replace(finding, flagged=flagged)


def least_squares_values(fit: Fit) -> Floats:
    return fit.weighing.at.point[fit.weighing.problem.measured] + fit.moves


def judge_adjustments(seen: Observation, values: Floats, fit: Fit, alpha: float) -> Finding:
    """Test y − `values`, whose variance is that of y less that of the least-squares `fit`."""
    own = seen.fit.weighing.variances
    variances = own - fit.weighing.factor.variances[seen.problem.measured]
    adjustments = seen.readings - values
    statistics = standardise(adjustments, variances, own)
    return Finding.of(seen.problem, 0, adjustments, statistics).against_normal(alpha)


def _single_errors(fit: Fit, rows: int) -> Finding:
    """The size and significance of an error in each of the first `rows`, if it is the only one."""
    information = np.where(fit.information > 0, fit.information, np.nan)[:rows]
    sizes = fit.scores[:rows] / information
    return Finding.of(fit.weighing.problem, 0, sizes, sizes * np.sqrt(information))
