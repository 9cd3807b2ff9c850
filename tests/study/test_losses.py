"""The contract that every loss keeps, and the formulas and constants of the papers."""

from dataclasses import astuple

import casadi
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from opcua_rdr import InputError, methods
from opcua_rdr.reconcile.estimator import METHODS
from opcua_rdr.reconcile.losses import Loss

LOSSES = [kind() for kind in Loss.__subclasses__() if kind.__module__ == Loss.__module__]
R = np.linspace(-12, 12, 2400)  # steps over zero and every corner
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: type(loss).__name__)

# As printed by Llanos, Sánchez and Maronna (2015), eq. 7 to 13, and by González Mantilla and
# Mateus Galindo (2015), table 1. Fair's is printed there with ε² for |ε|. Correntropy is maximised.
PRINTED = {
    methods.LeastSquares: lambda r: r**2,
    methods.Huber: lambda r: np.where(abs(r) <= 1.37, r**2, 2 * 1.37 * abs(r) - 1.37**2),
    methods.Biweight: lambda r: np.where(abs(r) <= 4.68, 1 - (1 - (r / 4.68) ** 2) ** 3, 1),
    methods.Welsch: lambda r: 2.98**2 * (1 - np.exp(-((r / 2.98) ** 2))),
    methods.QuasiWeightedLeastSquares: lambda r: r**2 / (2 + 0.89 * abs(r)),
    methods.Correntropy: lambda r: -norm.pdf(r, scale=2.05),
    methods.Cauchy: lambda r: np.log(1 + r**2 / 2.3849**2),
    methods.Fair: lambda r: abs(r) / 1.3998 - np.log(1 + abs(r) / 1.3998),
    methods.ContaminatedNormal: lambda r: (
        -np.log(0.765 * np.exp(-(r**2) / 2) + 0.0235 * np.exp(-(r**2) / 200))
    ),
    methods.Lorentzian: lambda r: -1 / (1 + r**2 / 13.52),
}


def slope(function, step=1e-6):
    return (function(R + step) - function(R - step)) / (2 * step)


def efficiency(loss):
    """E[ψ′]² / E[ψ²] for normal errors, where E[ψ′] = E[r ψ]."""

    def expected(function):
        return 2 * quad(lambda r: function(np.float64(r)) * np.exp(-r * r / 2), 0, 10, limit=200)[0]

    return (
        expected(lambda r: r * loss.psi(r)) ** 2
        / expected(lambda r: loss.psi(r) ** 2)
        / np.sqrt(2 * np.pi)
    )


@every_loss
def test_it_is_public_and_can_be_chosen_by_name(loss):
    assert type(loss).__name__ in methods.__all__
    assert loss in [stages[-1].loss for stages in METHODS.values()]


@every_loss
def test_derivatives_match_finite_differences(loss):
    assert loss.psi(R) == pytest.approx(slope(loss.rho), abs=1e-7)
    assert loss.psi_deriv(R) == pytest.approx(slope(loss.psi), abs=1e-7)


@every_loss
def test_near_zero_it_is_least_squares(loss):
    zero, small = np.zeros(1), np.array([1e-4])
    at_zero = [function(zero)[0] for function in (loss.rho, loss.weights, loss.psi_deriv)]
    assert at_zero == pytest.approx([0, 1, 1])
    assert loss.rho(small) == pytest.approx(small**2 / 2, rel=1e-3)


@every_loss
def test_it_is_even_and_rises_while_its_weights_fall(loss):
    """Reweighting is then sure to descend, which the solver relies on."""
    assert loss.rho(R) == pytest.approx(loss.rho(-R))
    assert (np.diff(loss.rho(R[R > 0])) >= -1e-12).all()
    assert (np.diff(loss.weights(R[R > 0])) <= 1e-12).all()


@every_loss
def test_it_says_whether_it_redescends(loss):
    assert loss.redescends == (loss.psi_deriv(R) < 0).any()


@every_loss
def test_absurd_residuals_give_finite_numbers(loss):
    residuals = np.array([[-1e30, -1e6], [1e-300, 1e30]])
    for function in (loss.rho, loss.psi, loss.weights, loss.psi_deriv):
        assert function(residuals).shape == residuals.shape
        assert np.isfinite(function(residuals)).all()


@every_loss
def test_ipopt_is_given_the_same_function(loss):
    r = casadi.SX.sym("r")
    rho = loss.rho(r, casadi)
    values, slopes = casadi.Function("rho", [r], [rho, casadi.gradient(rho, r)])(R[None])
    assert values.full()[0] == pytest.approx(loss.rho(R))
    assert slopes.full()[0] == pytest.approx(loss.psi(R), abs=1e-12)


@every_loss
def test_the_default_constants_give_95_percent_efficiency(loss):
    """The papers' constants are rounded, and some were tuned by simulation."""
    expected = 1.0 if loss == methods.LeastSquares() else 0.95
    assert efficiency(loss) == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(
    ("kind", "printed"),
    [
        (methods.Biweight, "4.685"),  # recalled, from Holland and Welsch (1977), as is Huber's
        (methods.Huber, "1.345"),
        (methods.Welsch, "2.98"),
        (methods.Cauchy, "2.3849"),
        (methods.Fair, "1.3998"),
    ],
)
def test_exactly_95_percent_gives_the_published_constant(kind, printed):
    constant = brentq(lambda c: efficiency(kind(c)) - 0.95, 1, 6, xtol=1e-6)
    assert constant == pytest.approx(float(printed), abs=10.0 ** (2 - len(printed)))


@pytest.mark.parametrize("kind", PRINTED)
def test_it_is_the_printed_formula_but_for_scale(kind):
    printed = PRINTED[kind](R) - PRINTED[kind](np.zeros(1))
    ratios = kind().rho(R) / printed
    assert ratios[0] > 0
    assert ratios == pytest.approx(ratios[0], rel=1e-8)


def test_hampels_influence_has_three_parts():
    expected = np.sign(R) * np.interp(abs(R), [0, 1.35, 2.7, 5.4], [0, 1.35, 1.35, 0])
    assert methods.Hampel().psi(R) == pytest.approx(expected)


@pytest.mark.parametrize("wrong", [0, -1, np.nan, np.inf, "2"])
def test_an_impossible_constant_is_refused(wrong):
    for loss in filter(astuple, LOSSES):
        with pytest.raises(InputError, match="is a positive number"):
            type(loss)(wrong)


def test_constants_out_of_order_are_refused():
    with pytest.raises(InputError, match="a ≤ b < c"):
        methods.Hampel(1, 3, 3)
    with pytest.raises(InputError, match="p < 1 < b"):
        methods.ContaminatedNormal(p=1)
