"""The time and peak memory of `reconcile` on a year of one-minute readings, beside a tenth of it.

    python -m benchmarks.year [--days 365] [--newest-first]

The plant is `smn`, with seeded noise and a throughput that swings by 5% each day. Exits with 1 if
ten times the rows take more than a tenth more memory. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from opcua_rdr import Model
from rdr_simulator.cases import case_path, load_case

CASE = "smn"
START = datetime(2025, 1, 1, tzinfo=UTC)
MINUTES_A_DAY = 1440
ALLOWED_GROWTH = 0.1


def write_readings(path: Path, model: Model, minutes: range) -> None:
    true = np.array([model.variables[sensor.variable].guess for sensor in model.sensors])
    sigma = np.array([sensor.sigma for sensor in model.sensors])
    random = np.random.default_rng(1)
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["time", *model.sensor_names]) + "\n")
        for minute in minutes:
            throughput = 1 + 0.05 * np.sin(2 * np.pi * minute / MINUTES_A_DAY)
            cells = (f"{value:.6g}" for value in random.normal(throughput * true, sigma))
            file.write(",".join([(START + timedelta(minutes=minute)).isoformat(), *cells]) + "\n")


def measure(model: Model, rows: int, newest_first: bool) -> tuple[float, float]:
    """The seconds and the peak megabytes of one run of the command."""
    with TemporaryDirectory() as folder:
        readings = Path(folder, "readings.csv")
        write_readings(readings, model, range(rows)[:: -1 if newest_first else 1])
        arguments = ["reconcile", str(case_path(CASE)), str(readings), "--out", folder]
        started = time.perf_counter()
        command = [sys.executable, "-m", "opcua_rdr", *arguments]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit("reconcile failed")
        with Path(folder, "reconciled.csv").open("rb") as file:
            if sum(1 for _ in file) != rows + 1:
                sys.exit("reconcile did not write a row for each reading")
    return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--newest-first", action="store_true", help="reverse the rows")
    arguments = parser.parse_args()
    model = load_case(CASE)
    all_rows = arguments.days * MINUTES_A_DAY

    measure(model, 200, False)  # lets numba compile, which it does once for an installation
    print(f"{'rows':>9} {'seconds':>9} {'ms a row':>9} {'peak MiB':>9}")
    runs = []
    for rows in (all_rows // 10, all_rows):
        seconds, memory = measure(model, rows, arguments.newest_first)
        print(f"{rows:9,} {seconds:9.1f} {1000 * seconds / rows:9.3f} {memory:9.0f}", flush=True)
        runs.append((seconds, memory))
    time_ratio, memory_ratio = np.divide(runs[1], runs[0])
    print(
        f"Ten times the rows: {time_ratio:.1f} times the time, {memory_ratio:.2f} times the memory."
    )
    sys.exit(int(memory_ratio > 1 + ALLOWED_GROWTH))


if __name__ == "__main__":
    main()
