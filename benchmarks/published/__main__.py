"""Print our figures beside the published ones, as Markdown tables.

    python -m benchmarks.published {estimators,robust-test,faults,losses} [--effort 1] [--seed 0]

`--effort` multiplies the number of trials. `estimators` exits with 1 if the simple method's MSE is
more than 5% from a published one.
"""

import argparse

from benchmarks.published import estimators, faults, losses, robust_test
from opcua_rdr.offline.workers import open_workers

EXPERIMENTS = {
    "estimators": estimators.report,
    "robust-test": robust_test.report,
    "faults": faults.report,
    "losses": losses.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int)
    arguments = parser.parse_args()
    if not arguments.effort >= 0.1:
        parser.error("--effort must be at least 0.1")
    with open_workers(cores=arguments.cores) as workers:
        EXPERIMENTS[arguments.experiment](workers, arguments.effort, arguments.seed)


if __name__ == "__main__":
    main()
