"""The plant with every candidate wired in, and what the engine's own code says of any plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.offline.design.operating_point import operating_point
from opcua_rdr.offline.design.request import Candidate, Grade, Request, input_error
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.location import BIWEIGHT_EFFICIENCY
from opcua_rdr.reconcile.problem import Problem, Weighing

# For each candidate, its grade counted from 1, or 0 if it is not bought.
Plan = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Assessment:
    plan: Plan
    cost: float
    sigma: Floats  # of each quantity, in its unit; infinite if it is unobservable
    relative: Floats
    redundancy: int  # sensors and equations, less the unknowns that they fix
    checked: Mask  # per channel: in use, and checked by others

    @property
    def worst(self) -> float:
        return float(self.relative.max())


class Survey:
    """Each grade of each candidate is a channel, after those of the installed sensors."""

    def __init__(self, request: Request) -> None:
        self.request = request
        installed = request.model.sensors
        offered = [grade.sensor for each in request.candidates for grade in each.grades]
        self.model = replace(request.model, sensors=(*installed, *offered))
        self.problem, self.channels = Problem(self.model), Channels(self.model)
        state = operating_point(request, self.model)
        self.at = self.problem.linearise(np.r_[state, np.zeros(self.problem.shared)])
        self.quantities = np.array(request.quantities, np.intp)
        self.sizes = self._sizes()

        self.levels = state[self.problem.measured]
        self.channels.note_levels(self.levels)
        self.noise = self.channels.sigma(self.levels)
        self.systematic = self.channels.systematic(self.levels)
        self.averaged_noise = self._averaged_noise()
        self.variances = self.averaged_noise + self.systematic**2
        self.installed = (self.channels.sensors < len(installed)) & ~self.channels.is_excluded
        counts = [len(each.grades) for each in request.candidates]
        self.first_channels: Indices = len(installed) + np.cumsum([0, *counts[:-1]])
        self.nothing: Plan = (0,) * len(counts)

    def purchases(self, plan: Plan) -> Iterator[tuple[Candidate, Grade]]:
        for candidate, choice in zip(self.request.candidates, plan, strict=True):
            if choice:
                yield candidate, candidate.grades[choice - 1]

    def in_use(self, plan: Plan) -> Mask:
        choices, used = np.array(plan), self.installed.copy()
        used[(self.first_channels + choices - 1)[choices > 0]] = True
        return used

    def weigh(self, plan: Plan) -> Weighing:
        return self.at.weigh(np.where(self.in_use(plan), self.variances, np.inf))

    def assess(self, plan: Plan) -> Assessment:
        weighing = self.weigh(plan)
        factor = weighing.factor
        sigma = np.sqrt(np.where(weighing.undetermined, np.inf, factor.variances))[self.quantities]
        return Assessment(
            plan=plan,
            cost=sum(grade.cost for _, grade in self.purchases(plan)),
            sigma=sigma,
            relative=sigma / self.sizes,
            redundancy=factor.degrees_of_freedom,
            checked=factor.information[: self.problem.channels] > 0,
        )

    def _averaged_noise(self) -> Floats:
        """The variance of the mean of the request's `samples`, as the estimator counts it."""
        channels = self.channels
        single = channels.is_gauge | channels.is_laboratory
        counts = np.where(single, 1.0, self.request.settings.samples)
        shrinkage = channels.shrinkage(counts, np.nan_to_num(channels.autocorrelation))
        robust = (counts > 2) & (self.model.method != "least-squares")
        return self.noise**2 * shrinkage / np.where(robust, BIWEIGHT_EFFICIENCY, 1)

    def _sizes(self) -> Floats:
        """What each quantity's uncertainty is a share of."""
        request, sizes = self.request, []
        for index, name in zip(request.quantities, request.quantity_names, strict=True):
            sizes.append(request.settings.relative_to.get(name, abs(self.at.point[index])))
            is_zero = sizes[-1] < 1e-12 or self.model.variables[index].guess == 0
            if is_zero and name not in request.settings.relative_to:
                raise input_error(
                    self.model,
                    "design.quantities",
                    f'"{name}" is usually 0, so it has no relative uncertainty. Say what to '
                    f'compare it with, as in relative_to = {{ "{name}" = 10 }}.',
                )
        return np.array(sizes)
