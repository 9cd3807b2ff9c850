"""The front of a design request by trying every plan, with dense algebra of its own.

It shares only the equations' derivatives with the product. The guesses must satisfy the equations,
and each sigma must be a number in its variable's unit.
"""

import itertools
import math
import tomllib

import numpy as np
from scipy.linalg import null_space
from scipy.stats import norm

from opcua_rdr.model import parse_model
from tests.support.equations import linearise, point


class Enumeration:
    def __init__(self, text):
        data, model = tomllib.loads(text), parse_model(text, needs_sensors=False)
        self.design, self.installed = data["design"], data.get("sensors", {})
        self.correlations = data.get("correlations", [])
        self.names = model.variable_names
        self.wanted = [self.names.index(name) for name in self.design["quantities"]]
        self.values = point(model)
        # `free` spans the relative changes of the variables that the exact equations allow.
        jacobian, sigma = linearise(model, self.values)[1] * self.values, model.equations.sigma
        exact = jacobian[sigma == 0]
        self.free = null_space(exact / abs(exact).max(axis=1, keepdims=True))
        self.soft = jacobian[sigma > 0] @ self.free / sigma[sigma > 0, None]
        self.offers = {
            name: [place | grade for grade in place.get("grades", {"": {}}).values()]
            for name, place in self.design["candidates"].items()
        }
        self.reachable = np.isfinite(self.solve(self.sensors([1] * len(self.offers)))[0])

    def sensors(self, plan):
        chosen = zip(self.offers.items(), plan, strict=True)
        return self.installed | {name: offers[n - 1] for (name, offers), n in chosen if n}

    def solve(self, sensors, noise_share=1.0):
        """Each variable's relative standard uncertainty, and the degree of redundancy."""
        order = list(sensors)
        places = [self.place(*entry) for entry in sensors.items()]
        correlation = np.eye(len(order))
        for each in self.correlations:
            if set(each["sensors"]) <= set(order):
                i, j = map(order.index, each["sensors"])
                correlation[i, j] = correlation[j, i] = each["coefficient"]
        sigma = np.array([error(sensor, noise_share) for sensor in sensors.values()])
        rows = self.free[places] * (self.values[places] / sigma)[:, None]
        rows = np.r_[np.linalg.solve(np.linalg.cholesky(correlation), rows), self.soft]
        _, sizes, directions = np.linalg.svd(rows)
        rank = int((sizes > 1e-7).sum())
        unseen = np.linalg.norm(self.free @ directions[rank:].T, axis=1) > 1e-7
        spread = np.linalg.norm(self.free @ directions[:rank].T / sizes[:rank], axis=1)
        return np.where(unseen, np.inf, spread), len(rows) - rank

    def place(self, name, sensor):
        return self.names.index(sensor.get("variable", name))

    def judge(self, plan):
        """The plan's cost and worst uncertainty, which is infinite if it breaks a rule."""
        design, sensors = self.design, self.sensors(plan)
        spread, redundancy = self.solve(sensors)
        everything = design.get("observable", "all") == "all"
        qualifies = (
            redundancy >= design.get("redundancy", 1)
            and not (everything and np.isinf(spread[self.reachable]).any())
            and ("survive_loss" not in design or self.survives(sensors))
            and ("bias" not in design or all(self.exposes(sensors, name) for name in sensors))
        )
        cost = sum(sensor.get("cost", 0) for sensor in sensors.values())
        return cost, spread[self.wanted].max() if qualifies else math.inf

    def survives(self, sensors):
        limit = self.design["survive_loss"]
        limit = math.inf if limit is True else float(limit.rstrip("%")) / 100
        return all(self.solve(without(sensors, n))[0][self.wanted].max() < limit for n in sensors)

    def exposes(self, sensors, name):
        """The rule as docs/design.md states it, at the default settings of the diagnosis."""
        if name in self.design.get("bias_except", []):
            return True
        place, share = self.place(name, sensors[name]), 1 / 128 + 0.1**2

        def distance(*left_out):
            others = self.solve(without(sensors, *left_out), share)[0][place] * self.values[place]
            bias = self.design["bias"] * error(sensors[name])
            return bias / math.hypot(others, error(sensors[name], share))

        margin = norm.ppf(0.95)
        detected = norm.isf(1 / (6e6 * (len(self.installed) + len(self.offers)))) + margin
        placed = margin + math.sqrt(margin**2 + 2 * math.log(997 / 3))
        return distance(name) >= detected and all(distance(name, n) >= placed for n in sensors)

    def front(self):
        plans = itertools.product(*(range(len(offers) + 1) for offers in self.offers.values()))
        least = {}
        for cost, worst in map(self.judge, plans):
            least[cost] = min(worst, least.get(cost, math.inf))
        front, best = [], math.inf
        for cost, worst in sorted(least.items()):
            if worst < best * (1 - 5e-9):
                front.append((cost, best := worst))
        return front


def error(sensor, noise_share=1.0):
    return math.sqrt(noise_share * sensor["sigma"] ** 2 + sensor.get("systematic", 0) ** 2)


def without(sensors, *names):
    return {name: sensor for name, sensor in sensors.items() if name not in names}
