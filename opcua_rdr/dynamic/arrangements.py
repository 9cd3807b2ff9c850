"""The four ways in which the paper on the federated filter turns readings into information.

Each sensor but the reference has a local filter, which also takes a share of the reference's
reading. The shares add up to one, so that no reading counts twice. The master adds up what the
local filters have learned and resets them to its result, so all start from the same prediction.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import chdtri

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.dynamic.filter import Comparison, Information

_WINDOW = 8  # innovations behind a χ² test or an adapted noise; the paper gives no figure
_ALPHA = 0.001  # of the χ² test


class Arrangement(Protocol):
    def fuse(self, comparison: Comparison, used: Mask) -> Information:
        """What the readings of the `used` sensors add to the prior."""

    def forget(self, sensors: Mask) -> None:
        """Drop these sensors' past innovations."""


class Centralised:
    """One filter takes all readings at once. This is the unscented Kalman filter."""

    def fuse(self, comparison: Comparison, used: Mask) -> Information:
        expected = comparison.expected
        noise = expected.remainder + np.diag(comparison.noise)
        weighted = np.linalg.solve(noise[used][:, used], expected.slopes[used]).T
        return Information(
            weighted @ expected.slopes[used], weighted @ comparison.innovations[used]
        )

    def forget(self, sensors: Mask) -> None:
        """It keeps no past."""


class Distributed:
    """Local filters with equal shares (equations 17 and 18). Arrays are local filters × sensors."""

    def __init__(self, outputs: Mask, reference: int | None) -> None:
        is_reference = np.arange(len(outputs)) == reference
        own = outputs & ~is_reference
        self.own = np.eye(len(outputs), dtype=bool)[own if own.any() else outputs]
        self.shared = is_reference & own.any()
        self.equal_shares = np.full(len(self.own), 1 / len(self.own))

    def fuse(self, comparison: Comparison, used: Mask) -> Information:
        return _summed(comparison, self._parts(self.equal_shares) * used / comparison.unexplained)

    def forget(self, sensors: Mask) -> None:
        """It keeps no past."""

    def _parts(self, shares: Floats) -> Floats:
        """How much of each reading each local filter takes."""
        return self.own + np.outer(shares, self.shared)


class ChiSquare(Distributed):
    """A local filter is left out while its recent innovations fail a χ² test (equation 19)."""

    SAVED_WHOLE = ("statistics", "freedom")

    def __init__(self, outputs: Mask, reference: int | None) -> None:
        super().__init__(outputs, reference)
        self.statistics, self.freedom = np.zeros((2, len(self.own), _WINDOW))

    def fuse(self, comparison: Comparison, used: Mask) -> Information:
        pairs = (self.own | self.shared) & used
        _push(self.statistics, np.array([comparison.chi_square(pair) for pair in pairs]))
        _push(self.freedom, pairs.sum(axis=1))
        sound = ~(self.statistics.sum(axis=1) > chdtri(self.freedom.sum(axis=1), _ALPHA))
        parts = self._parts(sound / max(sound.sum(), 1)) * sound[:, None]
        return _summed(comparison, parts * used / comparison.unexplained)

    def forget(self, sensors: Mask) -> None:
        touched = ((self.own | self.shared) & sensors).any(axis=1)
        self.statistics[touched] = self.freedom[touched] = 0


class Federated(Distributed):
    """Local filters that widen each sensor's noise to match its innovations (equations 27 to 34).

    A local filter holds the share β of the master's information, and so expects innovations of
    variance HPHᵀ / β + R. The next shares go with 1 / ‖P‖ of the local results.
    """

    SAVED = ("squares",)
    SAVED_WHOLE = ("shares",)

    def __init__(self, outputs: Mask, reference: int | None) -> None:
        super().__init__(outputs, reference)
        self.squares = np.full((len(outputs), _WINDOW), np.nan)
        self.shares = self.equal_shares.copy()

    def fuse(self, comparison: Comparison, used: Mask) -> Information:
        _push(self.squares, np.where(used, comparison.innovations**2, np.nan))
        seen = np.nansum(self.squares, axis=1) / np.isfinite(self.squares).sum(axis=1).clip(min=1)
        slopes = comparison.expected.slopes
        foreseen = np.outer(1 / self.shares, (slopes**2).sum(axis=1))
        precisions = used / np.maximum(comparison.unexplained, seen - foreseen)
        weights = self._parts(self.shares) * precisions
        self.shares = self._next_shares(slopes, self._parts(self.equal_shares) * precisions)
        return _summed(comparison, weights)

    def forget(self, sensors: Mask) -> None:
        self.squares[sensors] = np.nan

    def _next_shares(self, slopes: Floats, weights: Floats) -> Floats:
        """The local covariances are compared as if from equal shares, and free of units.

        Were each to start from its last share, a small share would beget a smaller one.
        """
        prior = np.eye(slopes.shape[1]) / len(weights)
        covariances = np.linalg.inv(prior + (slopes.T * weights[:, None, :]) @ slopes)
        merits = 1 / np.linalg.norm(covariances, axis=(1, 2))
        return merits / merits.sum()


ARRANGEMENTS: dict[str, Callable[[Mask, int | None], Arrangement]] = {
    "centralised": lambda outputs, reference: Centralised(),
    "distributed": Distributed,
    "distributed-chi-square": ChiSquare,
    "federated": Federated,
}


def _summed(comparison: Comparison, weights: Floats) -> Information:
    """The master's sum of Hᵀ W H and Hᵀ W e over the local filters, whose W are the rows."""
    slopes = comparison.expected.slopes
    weighted = slopes.T * weights.sum(axis=0)
    return Information(weighted @ slopes, weighted @ np.nan_to_num(comparison.innovations))


def _push(window: Floats, newest: Floats) -> None:
    window[:, :-1] = window[:, 1:]
    window[:, -1] = newest
