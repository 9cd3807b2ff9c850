"""`design`: the exact search beside enumeration, the heuristic beside it, and a large plant's time.

    python -m benchmarks.design [--seeds 3]

Every sensor of a case is a candidate, at a seeded price of 1 to 9. With two grades, the second is
three times as precise, at more than twice the price. Exits with 1 if the exact front differs from
enumeration, or if `network85` takes more than a minute. Needs Linux or macOS.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tests.support.cli import run
from tests.support.design import answer_to, case_request, excess
from tests.support.enumeration import Enumeration

_HEN = ["FA8", "TB3", "TC2"]  # an outlet flow and two outlet temperatures, none of them measurable
REQUESTS = {
    "tree20, every flow": partial(case_request, "tree20"),
    "tree20, four flows": partial(case_request, "tree20", ["F1", "F6", "F10", "F14"]),
    "tree20, two grades": partial(case_request, "tree20", graded=True),
    "hen, three outlets": partial(case_request, "hen", _HEN, observable="quantities"),
    "hen, two grades": partial(case_request, "hen", _HEN, graded=True, observable="quantities"),
}
LARGE = {
    "network85": case_request("network85"),
    "network85, two grades": case_request("network85", graded=True),
    "network85, any loss survived": case_request("network85", survive_loss=True),
}
ALLOWED_SECONDS = 60


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def beside_enumeration() -> bool:
    text = REQUESTS["hen, three outlets"]()
    answer_to(text)  # loads the compiled code
    found, seconds = timed(partial(answer_to, text))
    expected, slow = timed(Enumeration(text).front)
    points = [(plan.cost, plan.worst) for plan in found.front]
    equal = len(points) == len(expected) and np.allclose(points, expected, rtol=1e-6, atol=0)
    print(f"hen: the exact front {'equals' if equal else 'DIFFERS FROM'} that of all 65,536 plans,")
    print(f"in {seconds:.2f} CPU seconds against {slow:.1f}: {slow / seconds:.0f} times as fast.\n")
    return equal


def beside_exact(seeds: int) -> None:
    print(
        f"{'':20}{'points':>8}{'found':>7}{'mean':>8}{'worst':>8}{'exact s':>9}{'heuristic s':>13}"
    )
    for name, request in REQUESTS.items():
        excesses, seconds = [], []
        for text in (request(seed=seed) for seed in range(seeds)):
            exact, exact_seconds = timed(partial(answer_to, text, search="exact"))
            found, found_seconds = timed(partial(answer_to, text, search="heuristic"))
            excesses += excess(found.front, exact.front).clip(0).tolist()
            seconds.append((exact_seconds, found_seconds))
        hits, means = sum(each < 1e-8 for each in excesses), np.mean(seconds, axis=0)
        print(
            f"{name:20}{len(excesses):8}{hits:7}{np.mean(excesses):8.2%}{max(excesses):8.2%}"
            f"{means[0]:9.1f}{means[1]:13.1f}",
            flush=True,
        )


def time_command(name: str, text: str) -> float:
    with TemporaryDirectory() as folder:
        Path(folder, "plant.toml").write_text(text, "utf-8")
        before = os.times()
        done = run("design", "plant.toml", "--cores", 2, "--out", "out", cwd=folder)
        spent = np.subtract(os.times(), before)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    print(
        f"{name}: {spent[4]:.0f} s on two cores, {spent[2] + spent[3]:.0f} CPU seconds", flush=True
    )
    return spent[4]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3, help="price lists for each request")
    seeds = parser.parse_args().seeds
    equal = beside_enumeration()
    beside_exact(seeds)
    print()
    slowest = max([time_command(name, text) for name, text in LARGE.items()])
    sys.exit(not (equal and slowest <= ALLOWED_SECONDS))


if __name__ == "__main__":
    main()
