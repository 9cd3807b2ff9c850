"""Design requests made from the simulator's cases."""

import tomllib

import numpy as np
import tomlkit

from opcua_rdr.model import parse_model
from opcua_rdr.offline.design.request import read_request
from opcua_rdr.offline.design.survey import Survey
from rdr_simulator.cases import case_path


def survey_of(text):
    return Survey(read_request(parse_model(text, needs_sensors=False)))


def case_request(case, quantities=None, *, installed=(), graded=(), seed=0, **settings):
    """The text of a case in which each sensor not `installed` is a candidate costing 1 to 9.

    A `graded` one also comes three times as precise, at more than twice the price.
    """
    data = tomllib.loads(case_path(case).read_text("utf-8"))
    prices = np.random.default_rng(seed).integers(1, 10, len(data["sensors"])).tolist()
    candidates = {}
    for cost, (name, sensor) in zip(prices, list(data["sensors"].items()), strict=True):
        if name in installed:
            continue
        del data["sensors"][name]
        plain = {"cost": cost, "sigma": sensor["sigma"]}
        fine = {"cost": 2 * cost + 1, "sigma": sensor["sigma"] / 3}
        candidates[name] = {"grades": {"plain": plain, "fine": fine}} if name in graded else plain
    quantities = quantities or list(data["variables"])
    data["design"] = {"quantities": quantities, **settings, "candidates": candidates}
    return tomlkit.dumps(data)
