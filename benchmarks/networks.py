"""Generated flow networks of any size, fully metered, whose true flows are known."""

import numpy as np

NOISE = 0.02  # each meter's sigma, as a share of its usual flow


def network(streams: int, seed: int) -> tuple[dict[tuple[int, int], float], int]:
    """The flow from node to node, with -1 for the outside, and the number of nodes.

    Products run from a feed through a few nearby units, as they do on a site, so the balances
    close by construction and the graph is long and thin.
    """
    rng = np.random.default_rng(seed)
    nodes = max(2 * streams // 5, 2)
    flows: dict[tuple[int, int], float] = {}
    while len(flows) < streams:
        route, node = [-1], int(rng.integers(nodes))
        for hop in rng.integers(1, 4, rng.integers(3, 9)).tolist():
            if node < nodes:
                route.append(node)
            node += hop
        rate = rng.lognormal(2, 1)
        for pipe in zip(route, [*route[1:], -1], strict=True):
            flows[pipe] = flows.get(pipe, 0) + rate
    return flows, nodes


def network_model(streams: int, seed: int) -> str:
    """A model file of at least `streams` meters, in which each `guess` is the true flow."""
    flows, nodes = network(streams, seed)
    sensors, variables = ["[sensors]"], ["[variables]"]
    inflows: list[list[str]] = [[] for _ in range(nodes + 1)]  # the last is the outside
    outflows: list[list[str]] = [[] for _ in range(nodes + 1)]
    for number, ((source, target), flow) in enumerate(flows.items(), 1):
        sensors.append(f"F{number} = {{ sigma = {NOISE * flow!r} }}")
        variables.append(f"F{number} = {{ guess = {flow!r} }}")
        outflows[source].append(f"F{number}")
        inflows[target].append(f"F{number}")
    balances = [
        f"N{node} = {{ in = {inflows[node]}, out = {outflows[node]} }}"
        for node in range(nodes)
        if inflows[node]
    ]
    lines = [f'name = "network{streams}"', *sensors, *variables, "[balances]", *balances]
    return "\n".join(lines) + "\n"
