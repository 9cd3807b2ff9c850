"""For a running plant: what each single purchase would buy, the best value first."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.offline.design.request import Grade
from opcua_rdr.offline.design.survey import Assessment, Survey

_NO_GAIN = 1e-3  # an uncertainty that falls by a smaller share than this stays as it was


@dataclass(frozen=True, slots=True)
class Addition:
    grade: Grade
    after: Assessment
    revealed: tuple[str, ...]  # quantities that become observable
    checked: tuple[str, ...]  # installed sensors that nothing checked before
    worst_gain: float  # the fall in the worst relative uncertainty that was finite
    total_gain: float  # ... and in the sum of them

    @property
    def merit(self) -> tuple[float, ...]:
        """Gains for the money. The total decides where two quantities share the worst place."""
        gains = len(self.revealed), self.worst_gain, self.total_gain, len(self.checked)
        return tuple(float(f"{gain / (self.grade.cost or 1e-30):.8g}") for gain in gains)


def rank_additions(survey: Survey, now: Assessment) -> list[Addition]:
    """Those that buy nothing are left out. The rules of a whole plan do not apply to one step."""
    additions = []
    for place, candidate in enumerate(survey.request.candidates):
        for choice, grade in enumerate(candidate.grades, 1):
            after = survey.assess((*now.plan[:place], choice, *now.plan[place + 1 :]))
            additions.append(_compare(survey, grade, now, after))
    useful = [addition for addition in additions if any(addition.merit)]
    return sorted(useful, key=lambda addition: addition.merit, reverse=True)


def _compare(survey: Survey, grade: Grade, now: Assessment, after: Assessment) -> Addition:
    known = np.isfinite(now.relative)
    old, new = now.relative[known], after.relative[known]
    new = np.where(new < old * (1 - _NO_GAIN), new, old)
    revealed = np.flatnonzero(~known & np.isfinite(after.relative))
    checked = np.flatnonzero(survey.installed & after.checked & ~now.checked)
    return Addition(
        grade=grade,
        after=after,
        revealed=tuple(survey.request.quantity_names[each] for each in revealed),
        checked=tuple(survey.channels.names[each] for each in checked),
        worst_gain=float(old.max(initial=0) - new.max(initial=0)),
        total_gain=float((old - new).sum()),
    )
