"""From finished runs to a comparison."""

from collections.abc import Mapping, Sequence

import numpy as np

from wfstream.arrays import Floats
from wfstream.experiments.entrants import labels_of
from wfstream.experiments.replicates import COUNT, REGRET, REWARD, Plan, Run, checkpoints
from wfstream.experiments.results import Band, Comparison, Curves, Interval, LearnerResult, with_extras
from wfstream.experiments.statistics.intervals import Evidence, Paired, Split, luck_of, mean_band
from wfstream.experiments.statistics.verdict import judge
from wfstream.scenario.model import REWARD_PER_MONEY

_LATE_CHECKPOINTS = 8  # about the last fifth of a run


def analyse(
    plan: Plan,
    runs: Sequence[Sequence[Run]],
    rehearsals: Mapping[int, Sequence[Run]],
    shares: Sequence[float] | None,
    *,
    interrupted: bool,
) -> Comparison:
    """`runs` has a row for each replicate, with a run for each learner. `rehearsals` are by learner."""
    scenario, labels = plan.scenario, labels_of(plan.entrants)
    totals = np.array([[run.totals for run in row] for row in runs]).swapaxes(0, 1)
    marks, per_payment = checkpoints(scenario.requests), REWARD_PER_MONEY[scenario.price_unit]
    luck = np.zeros((len(labels), len(marks)))
    for at, others in rehearsals.items():
        luck[at] = luck_of(np.array([run.totals for run in (runs[0][at], *others)]))
    evidence: Evidence = Split(totals, scenario.grid[-1], luck) if shares else Paired(totals)
    streams = [Split(totals[:, [at]], scenario.grid[-1], luck) for at in range(len(runs))] if shares else []
    verdict, learners = judge(evidence, labels, streams, marks), []
    for at, entrant in enumerate(plan.entrants):
        reward, contrast = _not_negative(evidence.reward(at)), evidence.contrast(at, 0)
        curves = Curves(
            requests=marks,
            mean_reward=reward,
            regret=mean_band(totals[at, ..., REGRET]),
            revenue=reward.times(marks / per_payment),
            revenue_difference=contrast.band().times(marks / per_payment),
            lift=contrast.lift(),
        )
        earned, served = totals[at, :, -1, REWARD], totals[at, :, -1, COUNT]
        result = LearnerResult(
            learner=entrant.name,
            label=labels[at],
            mean_reward=_last(reward),
            mean_reward_ci=_last_interval(reward),
            regret=_last(curves.regret),
            regret_ci=_last_interval(curves.regret),
            lift=_last(curves.lift),
            lift_ci=_last_interval(curves.lift),
            revenue=float(earned.mean()) / per_payment,
            share=shares[at] if shares else None,
            engine=entrant.engine,
            why_not_compiled=entrant.why_not_compiled,
        )
        rewards = earned / np.where(served > 0, served, np.nan)
        learners.append(with_extras(result, curves=curves, replicate_rewards=rewards))
    busiest = max(runs[0], key=lambda run: run.totals[-1, COUNT])
    notes = [busiest.note, _catching_up(totals, labels, verdict.winner)]
    if len(streams) == 1 and verdict.winner is not None and any(each.plugin for each in plan.entrants):
        notes.append("One stream cannot show a plug-in's luck in learning. Several replicates allow for it.")
    return Comparison(
        scenario=scenario.name,
        seed=scenario.seed,
        price_unit=scenario.price_unit,
        requests=scenario.requests,
        replicates=len(runs),
        learners=tuple(learners),
        optimal_reward=_optimum(runs[0]) if shares else busiest.optimal_reward,
        proven_optimal=busiest.proven_optimal,
        verdict=verdict.text,
        winner=None if verdict.winner is None else labels[verdict.winner],
        clear_after=verdict.clear_after,
        note=" ".join(filter(None, notes)) or None,
        interrupted=interrupted,
    )


def _catching_up(totals: Floats, labels: Sequence[str], winner: int | None) -> str | None:
    """A verdict is about the whole run, and the winner may not be the better learner by its end."""
    if winner is None or totals.shape[2] < _LATE_CHECKPOINTS:
        return None
    late = (totals[:, :, -1] - totals[:, :, -_LATE_CHECKPOINTS]).sum(axis=1)
    losses = late[:, REGRET] / np.where(late[:, COUNT] > 0, late[:, COUNT], np.nan)
    if not losses.min() + 1e-9 * late[winner, REWARD] / max(late[winner, COUNT], 1) < 0.9 * losses[winner]:
        return None
    return (
        f"By the end, {labels[losses.argmin()]} had less regret per request than {labels[winner]}, "
        "so a longer run may reverse their order."
    )


def _optimum(arms: Sequence[Run]) -> float | None:
    """Of a whole stream. The arms' differ a little where demand changes."""
    known = [(arm.optimal_reward, arm.totals[-1, COUNT]) for arm in arms if arm.optimal_reward is not None]
    return (
        float(np.average([each[0] for each in known], weights=[each[1] for each in known])) if known else None
    )


def _not_negative(band: Band) -> Band:
    return band._replace(low=np.maximum(band.low, 0))


def _last(band: Band) -> float | None:
    return None if np.isnan(band.mean[-1]) else float(band.mean[-1])


def _last_interval(band: Band) -> Interval | None:
    return None if np.isnan(band.low[-1]) else (float(band.low[-1]), float(band.high[-1]))
