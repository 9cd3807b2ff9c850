"""Loss functions ρ(r) of a standardised residual r.

Each is scaled so that ρ(r) ≈ r²/2 near zero, which changes no minimum. The default constants
give about 95% efficiency for normal errors; they are those of Llanos, Sánchez and Maronna (2015)
and of González Mantilla and Mateus Galindo (2015, table 1).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError


class Loss(ABC):
    """An even function that never falls as |r| grows, and whose weights never rise."""

    redescends: ClassVar[bool] = False  # ψ falls somewhere, so there may be several minima

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            self._require(
                isinstance(value, Real) and 0 < float(value) < math.inf,
                f"{name} is a positive number",
            )

    def _require(self, holds: bool, condition: str) -> None:
        if not holds:
            raise InputError(f"{self}: choose constants for which {condition}.")

    @abstractmethod
    def rho(self, r: Any, ops: Any = np) -> Any:
        """The loss. `ops` is the module that does the arithmetic: numpy, or casadi for IPOPT."""

    @abstractmethod
    def weights(self, r: Floats) -> Floats:
        """ψ(r) / r."""

    @abstractmethod
    def psi_deriv(self, r: Floats) -> Floats:
        """ρ″(r)."""

    def psi(self, r: Floats) -> Floats:
        """The influence function, ρ′(r)."""
        return r * self.weights(r)


@dataclass(frozen=True)
class LeastSquares(Loss):
    """ρ = r²/2."""

    def rho(self, r: Any, ops: Any = np) -> Any:
        return r * r / 2

    def weights(self, r: Floats) -> Floats:
        return np.ones_like(r)

    def psi_deriv(self, r: Floats) -> Floats:
        return np.ones_like(r)


@dataclass(frozen=True)
class Huber(Loss):
    """ρ = r²/2 within c, and c |r| − c²/2 beyond."""

    c: float = 1.37

    def rho(self, r: Any, ops: Any = np) -> Any:
        clipped = ops.fmin(ops.fmax(r, -self.c), self.c)
        return clipped * (r - clipped / 2)

    def weights(self, r: Floats) -> Floats:
        return self.c / np.maximum(abs(r), self.c)

    def psi_deriv(self, r: Floats) -> Floats:
        return (abs(r) <= self.c).astype(float)


@dataclass(frozen=True)
class Biweight(Loss):
    """ρ = c²/6 · (1 − (1 − (r/c)²)³) within c, and constant beyond."""

    c: float = 4.68
    redescends = True

    def rho(self, r: Any, ops: Any = np) -> Any:
        return self.c**2 / 6 * (1 - ops.fmax(1 - (r / self.c) ** 2, 0) ** 3)

    def weights(self, r: Floats) -> Floats:
        return np.maximum(1 - (r / self.c) ** 2, 0) ** 2

    def psi_deriv(self, r: Floats) -> Floats:
        u = np.minimum((r / self.c) ** 2, 1)
        return (1 - u) * (1 - 5 * u)


@dataclass(frozen=True)
class Welsch(Loss):
    """ρ = c²/2 · (1 − exp(−(r/c)²))."""

    c: float = 2.98
    redescends = True

    def rho(self, r: Any, ops: Any = np) -> Any:
        return -(self.c**2) / 2 * ops.expm1(-((r / self.c) ** 2))

    def weights(self, r: Floats) -> Floats:
        return np.exp(-((r / self.c) ** 2))

    def psi_deriv(self, r: Floats) -> Floats:
        return (1 - 2 * (r / self.c) ** 2) * self.weights(r)


@dataclass(frozen=True)
class Correntropy(Loss):
    """ρ = c² (1 − exp(−r²/2c²)): a Gaussian kernel of width c, which is Welsch's loss at c√2."""

    c: float = 2.05
    redescends = True

    def rho(self, r: Any, ops: Any = np) -> Any:
        return Welsch(self.c * 2**0.5).rho(r, ops)

    def weights(self, r: Floats) -> Floats:
        return Welsch(self.c * 2**0.5).weights(r)

    def psi_deriv(self, r: Floats) -> Floats:
        return Welsch(self.c * 2**0.5).psi_deriv(r)


@dataclass(frozen=True)
class QuasiWeightedLeastSquares(Loss):
    """ρ = r² / (2 + c |r|)."""

    c: float = 0.89

    def rho(self, r: Any, ops: Any = np) -> Any:
        return r * r / (2 + self.c * ops.fabs(r))

    def weights(self, r: Floats) -> Floats:
        return (4 + self.c * abs(r)) / (2 + self.c * abs(r)) ** 2

    def psi_deriv(self, r: Floats) -> Floats:
        return 8 / (2 + self.c * abs(r)) ** 3


@dataclass(frozen=True)
class Cauchy(Loss):
    """ρ = c²/2 · ln(1 + (r/c)²)."""

    c: float = 2.3849
    redescends = True

    def rho(self, r: Any, ops: Any = np) -> Any:
        return self.c**2 / 2 * ops.log1p((r / self.c) ** 2)

    def weights(self, r: Floats) -> Floats:
        return 1 / (1 + (r / self.c) ** 2)

    def psi_deriv(self, r: Floats) -> Floats:
        return (1 - (r / self.c) ** 2) * self.weights(r) ** 2


@dataclass(frozen=True)
class Fair(Loss):
    """ρ = c² (|r|/c − ln(1 + |r|/c))."""

    c: float = 1.3998

    def rho(self, r: Any, ops: Any = np) -> Any:
        u = ops.fabs(r) / self.c
        return self.c**2 * (u - ops.log1p(u))

    def weights(self, r: Floats) -> Floats:
        return 1 / (1 + abs(r) / self.c)

    def psi_deriv(self, r: Floats) -> Floats:
        return self.weights(r) ** 2


@dataclass(frozen=True)
class Hampel(Loss):
    """ψ rises as r to a, stays level to b, and falls to zero at c.

    The papers print no constants; these, in Hampel's usual ratio 1 : 2 : 4, give about 95%.
    """

    a: float = 1.35
    b: float = 2.7
    c: float = 5.4
    redescends = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.a <= self.b < self.c, "a ≤ b < c")

    def rho(self, r: Any, ops: Any = np) -> Any:
        size = ops.fmin(ops.fabs(r), self.c)
        falling = ops.fmax(size - self.b, 0)
        return Huber(self.a).rho(size, ops) - self.a * falling**2 / (2 * (self.c - self.b))

    def weights(self, r: Floats) -> Floats:
        return Huber(self.a).weights(r) * np.clip((self.c - abs(r)) / (self.c - self.b), 0, 1)

    def psi_deriv(self, r: Floats) -> Floats:
        falling = (abs(r) > self.b) & (abs(r) < self.c)
        return Huber(self.a).psi_deriv(r) - falling * self.a / (self.c - self.b)


@dataclass(frozen=True)
class ContaminatedNormal(Loss):
    """−ln of the density of errors of which a share p is b times as wide (Tjoa and Biegler)."""

    p: float = 0.235
    b: float = 10.0
    redescends = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.p < 1 < self.b, "p < 1 < b")

    def rho(self, r: Any, ops: Any = np) -> Any:
        mixture = r * r / (2 * self.b**2) - ops.log((1 + self._odds(r, ops)) / (1 + self._odds(0)))
        return mixture / self._precision(0.0)

    def weights(self, r: Floats) -> Floats:
        return self._precision(r) / self._precision(0.0)

    def psi_deriv(self, r: Floats) -> Floats:
        odds = self._odds(r)
        doubt = (r * (1 - self.b**-2)) ** 2 * odds / (1 + odds) ** 2
        return (self._precision(r) - doubt) / self._precision(0.0)

    def _odds(self, r: Any, ops: Any = np) -> Any:
        """That r is an ordinary error."""
        return (1 - self.p) * self.b / self.p * ops.exp(-r * r / 2 * (1 - self.b**-2))

    def _precision(self, r: Any) -> Any:
        odds = self._odds(r)
        return (odds + self.b**-2) / (odds + 1)


@dataclass(frozen=True)
class Lorentzian(Loss):
    """ρ = c² (1 − 1 / (1 + r²/2c²))."""

    c: float = 2.6
    redescends = True

    def rho(self, r: Any, ops: Any = np) -> Any:
        return r * r / (2 + (r / self.c) ** 2)

    def weights(self, r: Floats) -> Floats:
        return 1 / (1 + (r / self.c) ** 2 / 2) ** 2

    def psi_deriv(self, r: Floats) -> Floats:
        u = (r / self.c) ** 2 / 2
        return (1 - 3 * u) / (1 + u) ** 3
