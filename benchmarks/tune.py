"""How near `tune` comes to a known noise, beside the usual estimate from successive differences.

    python -m benchmarks.tune [--seeds 10]

Each recording has 5,000 samples of three meters round a splitter, and of one that nothing checks.
Exits with 1 if a median error of the checked meters' sigmas is over 10%.
"""

import argparse
import sys
from itertools import product

import numpy as np
from scipy.stats import median_abs_deviation

from opcua_rdr.offline.tuning.signal import Estimate
from tests.support.recordings import FLAWS, PLANTS, SIGMA, recording, tuned

CASES = [*((plant, "none") for plant in PLANTS), *(("steps", flaw) for flaw in list(FLAWS)[1:])]
AUTOCORRELATIONS = (0.0, 0.5, 0.9)
ALLOWED = 0.1


def errors(plant: str, flaw: str, autocorrelation: float, seed: int) -> np.ndarray:
    """Per sensor: of the sigma, of the autocorrelation, of the peer's sigma, and tune's margin."""
    readings = recording(plant, flaw, autocorrelation, seed=seed)
    peers = median_abs_deviation(np.diff(readings), 1, scale="normal", nan_policy="omit") / 2**0.5
    rows = []
    for found, peer, sigma in zip(tuned(readings).estimates, peers, SIGMA[:, 0], strict=True):
        true = sigma * np.sqrt(1 + (flaw == "rounded") / 12)
        row = [np.nan, np.nan, peer / true - 1, np.nan]
        if isinstance(found, Estimate):
            row[:2] = found.factor / true - 1, found.autocorrelation - autocorrelation
            row[3] = found.margin
        rows.append(row)
    return np.abs(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(100, 100 + parser.parse_args().seeds)
    print("Median errors: checked sigma, unchecked sigma, autocorrelation, peer's sigma")
    results, worst = [], 0.0
    for (plant, flaw), autocorrelation in product(CASES, AUTOCORRELATIONS):
        results.append(found := np.array([errors(plant, flaw, autocorrelation, s) for s in seeds]))
        sigma, correlation, peer, _ = np.nanmedian(found[:, :3], axis=(0, 1))
        told = found[:, 3, 0][np.isfinite(found[:, 3, 0])]
        unchecked = f"{np.median(told):.1%}" if len(told) else "untold"
        figures = f"{sigma:7.1%}{unchecked:>8}{correlation:7.2f}{peer:7.0%}"
        print(f"{plant:8}{flaw:10}{autocorrelation:4}{figures}", flush=True)
        worst = max(worst, sigma)
    for name, sensors in (("checked", slice(3)), ("unchecked", slice(3, 4))):
        sigma, _, _, margin = np.array(results)[:, :, sensors].reshape(-1, 4).T
        told = np.isfinite(sigma)
        within, far = np.mean(sigma[told] <= margin[told]), np.mean(sigma[told] > 0.2)
        print(
            f"{name}: {told.mean():.1%} estimated; of those {within:.0%}"
            f" within the stated margin, and {far:.1%} over 20% off"
        )
    sys.exit(bool(worst > ALLOWED))


if __name__ == "__main__":
    main()
