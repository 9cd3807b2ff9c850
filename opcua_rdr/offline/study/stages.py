"""A study from start to end. Each stage uses the setting that the earlier ones chose.

Every job has a seed of its own, so the results do not depend on who does it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.offline.study import advice, sensitivity, trials
from opcua_rdr.offline.study.advice import Choice
from opcua_rdr.offline.study.campaigns import FAULT_LENGTH, Campaign, CampaignScores, run_campaign
from opcua_rdr.offline.study.plan import ERRORS, Plan
from opcua_rdr.offline.study.sensitivity import Search, SuddenBias
from opcua_rdr.offline.study.trials import Errors, TrialJob, TrialScores
from opcua_rdr.offline.study.truth import Truth, with_settings
from opcua_rdr.offline.workers import Workers

# Takes a stage's answers, its title and their number, and yields the answers as they come.
Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
_Run = Callable[[str, Callable[[Any], Any], Sequence[Any]], list[Any]]

_WINDOWS, _METHODS, _FAULTS, _BIASES = range(4)  # each stage has random numbers of its own
_FAULTS_AT_ONCE = 1.5  # on average, in the whole plant


@dataclass(frozen=True, slots=True)
class Study:
    plan: Plan
    windows: dict[int, CampaignScores]
    window: Choice[int]
    methods: dict[Errors, dict[str, TrialScores]]
    finalists: dict[str, CampaignScores]  # the model's method and the strongest, in the engine
    method: Choice[str]
    sigma: Floats  # by sensor, in its own unit
    standing: dict[int, float]  # by sensor, in sigmas
    sudden: dict[int, SuddenBias]


def run_study(plan: Plan, workers: Workers, progress: Progress | None = None) -> Study:
    def run(title: str, function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        answers = workers.map(function, jobs)
        return list(progress(answers, title, len(jobs)) if progress else answers)

    own = plan.model
    windows = _compare_windows(plan, run)
    window = advice.choose_window(windows, own.window.samples)
    model = with_settings(own, window.setting)
    methods = _compare_methods(plan, model, run)
    # The diagnosis removes much of what tells estimators apart, so the engine has the last word.
    rival = advice.strongest_method(methods, own.method)
    finalists = _try_faults(plan, model, list(dict.fromkeys((own.method, rival))), run)
    method = advice.if_better(finalists, rival, own.method)
    model = with_settings(model, method=method.setting)
    truth = Truth(model)

    biases = sensitivity.standing_biases(truth)
    searches = [
        Search(model, sensor, (plan.seed, _BIASES, sensor), plan.times(10, 5), biases[sensor])
        for sensor in plan.searched
    ]
    found = run("Smallest biases", sensitivity.find_sudden_bias, searches)
    sudden = dict(zip(plan.searched, found, strict=True))
    # The calculation describes the engine's own diagnosis, not a published test.
    calculated = truth.judged & (model.diagnosis.test is None)
    standing = {sensor: float(biases[sensor]) for sensor in calculated.nonzero()[0].tolist()}
    sigma = truth.sigma / abs(truth.channels.scale)
    return Study(plan, windows, window, methods, finalists, method, sigma, standing, sudden)


def _compare_windows(plan: Plan, run: _Run) -> dict[int, CampaignScores]:
    runs, warm_up = plan.times(6), max(plan.windows)
    samples = max(2 * warm_up, 2 * FAULT_LENGTH)
    jobs = [
        Campaign(
            with_settings(plan.model, window),
            (plan.seed, _WINDOWS, turn),
            warm_up,
            samples,
            move_every=plan.move_every,
        )
        for window in plan.windows
        for turn in range(runs)
    ]
    records = iter(run("Windows", run_campaign, jobs))
    return {window: CampaignScores(list(islice(records, runs))) for window in plan.windows}


def _compare_methods(plan: Plan, model: Model, run: _Run) -> dict[Errors, dict[str, TrialScores]]:
    wholes = [
        TrialJob(model, plan.methods, errors, (plan.seed, _METHODS, kind), range(plan.times(100)))
        for kind, errors in enumerate(ERRORS)
    ]
    parts = [part for whole in wholes for part in whole.split()]
    answers, each = iter(run("Estimators", trials.run_trials, parts)), len(parts) // len(wholes)
    return {whole.errors: trials.collect(whole, islice(answers, each)) for whole in wholes}


def _try_faults(
    plan: Plan, model: Model, methods: Sequence[str], run: _Run
) -> dict[str, CampaignScores]:
    runs, warm_up = plan.times(8), max(model.window.samples, FAULT_LENGTH)
    # In a small plant, fewer: else most faults would overlap where few balances can part them.
    rate = min(_FAULTS_AT_ONCE / max(Truth(model).judged.sum(), 1), 0.15) / FAULT_LENGTH
    jobs = [
        Campaign(
            with_settings(model, method=method),
            (plan.seed, _FAULTS, turn),
            warm_up,
            6 * FAULT_LENGTH,
            fault_rate=rate,
            move_every=plan.move_every,
        )
        for method in methods
        for turn in range(runs)
    ]
    records = iter(run("Faults", run_campaign, jobs))
    return {method: CampaignScores(list(islice(records, runs))) for method in methods}
