"""Leak or meter on the `water` case: 36 leaks and 36 meter faults of 1 to 10%, judged two ways.

python -m benchmarks.leaks [SEED]
"""

import sys
from collections import Counter

import numpy as np

from opcua_rdr import Engine, Model
from opcua_rdr.model import parse_model
from rdr_simulator.cases import case_path
from rdr_simulator.injections import Bias, Leak
from rdr_simulator.plant import Plant

EACH, QUIET, LASTING = 36, 60, 100
FLOW_SIGMA = 0.005  # of each flow, in this case
METHODS = ("likelihood", "pressure-rule")


def draw_events(model: Model, seed: int) -> list[Leak | Bias]:
    """Every node and every flow meter in turn, with sizes spread evenly over the range."""
    rng = np.random.default_rng(seed)
    sizes = np.linspace(0.01, 0.10, EACH)
    nodes = [balance.name for balance in model.balances]
    meters = [name for name in model.sensor_names if name.startswith("F")]
    signed = rng.permutation(sizes) * rng.choice([-1, 1], EACH) / FLOW_SIGMA
    return [
        *(
            Leak(balance=nodes[n % len(nodes)], share=share, at=QUIET)
            for n, share in enumerate(rng.permutation(sizes).tolist())
        ),
        *(
            Bias(sensor=meters[n % len(meters)], size=size, at=QUIET)
            for n, size in enumerate(signed.tolist())
        ),
    ]


def judge(model: Model, event: Leak | Bias, seed: int) -> str:
    plant, engine = Plant(model, seed), Engine(model)
    plant.inject(event)
    results = [engine.step(plant.step().sample) for _ in range(QUIET + LASTING)]
    named = {e.source for r in results for e in r.events if e.kind in ("leak", "suspect")}
    if named == {event.balance if isinstance(event, Leak) else event.sensor}:
        return "right"
    return "wrong" if named else "undecided"


def main(seed: int = 1) -> None:
    print("Leak or meter. Right means that the true cause, and nothing else, was named.")
    for method in METHODS:
        model = parse_model(f'{case_path("water").read_text()}\n[diagnosis]\nleaks = "{method}"')
        events = draw_events(model, seed)
        verdicts = [judge(model, event, 1000 * seed + n) for n, event in enumerate(events)]
        leaks, meters = dict(Counter(verdicts[:EACH])), dict(Counter(verdicts[EACH:]))
        right = verdicts.count("right") / len(verdicts)
        print(f"{method}: {right:.0%} right; leaks {leaks}; meters {meters}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
