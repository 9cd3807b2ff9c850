"""Design requests made from the simulator's cases, and ways to answer them."""

import tomllib
from pathlib import Path

import numpy as np
import tomlkit

from opcua_rdr.model import parse_model
from opcua_rdr.offline.design.answer import Effort, answer
from opcua_rdr.offline.design.goal import Goal
from opcua_rdr.offline.design.request import read_request
from opcua_rdr.offline.design.survey import Survey
from opcua_rdr.offline.workers import Workers
from rdr_simulator.cases import case_path

CONFIG = Path(__file__).parents[2] / "config"
EXCHANGER = (CONFIG / "design-exchanger.toml").read_text("utf-8")


def survey_of(text):
    return Survey(read_request(parse_model(text, "plant.toml", needs_sensors=False)))


def answer_to(text, precision=None, budget=None, trials=0, **effort):
    goal = Goal(precision, budget)
    return answer(survey_of(text), goal, Effort(trials=trials, **effort), Workers(1))


def case_request(case, quantities=None, *, installed=(), graded=(), seed=0, **settings):
    """The text of a case in which each sensor not `installed` is a candidate costing 1 to 9.

    A `graded` one also comes three times as precise, at more than twice the price; True is all.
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
        has_grades = graded is True or name in graded
        candidates[name] = {"grades": {"plain": plain, "fine": fine}} if has_grades else plain
    quantities = quantities or list(data["variables"])
    data["design"] = {"quantities": quantities, **settings, "candidates": candidates}
    return tomlkit.dumps(data)


def excess(found, exact):
    """At each cost of the `exact` front: by what share the best plan `found` within it is worse."""
    best = [min((p.worst for p in found if p.cost <= each.cost), default=np.inf) for each in exact]
    return np.array(best) / [each.worst for each in exact] - 1
