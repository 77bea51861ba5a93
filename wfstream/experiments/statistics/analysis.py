"""Turns the finished runs of a comparison into its result."""

from collections.abc import Mapping, Sequence

import numpy as np

from wfstream.arrays import Floats
from wfstream.errors import quoted
from wfstream.experiments.learner_specs import LearnerSpec
from wfstream.experiments.replicates import ComparisonPlan, FinishedRun
from wfstream.experiments.results import (
    Band,
    Comparison,
    Curves,
    Interval,
    LearnerResult,
    columns_of,
    plain_list,
)
from wfstream.experiments.statistics.intervals import (
    Estimator,
    PairedEstimator,
    SplitEstimator,
    learning_variance,
    mean_band,
    ratio_or_nan,
)
from wfstream.experiments.statistics.verdict import decide_verdict
from wfstream.scenario.model import REWARD_PER_MONEY, Scenario
from wfstream.scores.checkpoints import CheckpointTotals, checkpoints

_LATE_CHECKPOINTS = 8  # about the last fifth of a run
_CATCHING_UP = 0.9  # a learner is catching up if its late regret is below this fraction of the winner's
_PLUGIN_NOTE = "One stream cannot show a plug-in's luck in learning. Several replicates allow for it."


def analyse(
    plan: ComparisonPlan,
    runs: Sequence[Sequence[FinishedRun]],
    extra_runs: Mapping[int, Sequence[FinishedRun]],
    shares: Sequence[float] | None,
    *,
    interrupted: bool,
) -> Comparison:
    """Work out each learner's figures and intervals, and the verdict.

    Args:
        plan: The scenario and the learners.
        runs: For each replicate, a run of each learner.
        extra_runs: By a learner's position, its runs on the extra streams of a split test. They widen its
            intervals, and change no mean.
        shares: Each learner's fraction of the traffic, or None for paired replicates.
        interrupted: Whether more replicates were asked for.
    """
    scenario = plan.scenario
    labels = plan.labels
    by_replicate = [[run.totals for run in replicate] for replicate in runs]
    # Each field has the shape [learners, replicates, checkpoints].
    totals = CheckpointTotals.stack(
        [CheckpointTotals.stack(of_learner) for of_learner in zip(*by_replicate, strict=True)]
    )

    estimator: Estimator
    if shares:
        top_price = scenario.grid[-1]
        variances = _learning_variances(runs[0], extra_runs)
        estimator = SplitEstimator(totals, top_price, variances)
        streams = [
            SplitEstimator(totals.select(np.s_[:, [stream]]), top_price, variances)
            for stream in range(len(runs))
        ]
    else:
        estimator = PairedEstimator(totals)
        streams = []
    verdict = decide_verdict(estimator, labels, streams, checkpoints(scenario.requests))

    learners = [
        _learner_result(
            spec,
            label=labels[learner],
            share=shares[learner] if shares else None,
            curves=_curves(scenario, estimator, totals, learner),
            final=totals.select(np.s_[learner, :, -1]),
            price_unit=scenario.price_unit,
        )
        for learner, spec in enumerate(plan.learners)
    ]
    busiest = max(runs[0], key=lambda run: run.totals.served[-1])  # a small arm may have had no request
    notes = [busiest.note, _trace_note(scenario, is_split=bool(shares))]
    if shares and len(shares) > 1:
        notes.append(_shared_market_note(scenario))
    if verdict.winner is not None:
        notes.append(_catching_up_note(totals, labels, verdict.winner))
        if len(streams) == 1 and any(spec.plugin for spec in plan.learners):
            notes.append(_PLUGIN_NOTE)
    return Comparison(
        scenario=scenario.name,
        seed=scenario.seed,
        price_unit=scenario.price_unit,
        requests=scenario.requests,
        replicates=len(runs),
        learners=tuple(learners),
        optimal_reward=_optimum_of_stream(runs[0]) if shares else busiest.optimal_reward,
        proven_optimal=busiest.proven_optimal,
        estimated=busiest.estimated,
        verdict=verdict.text,
        winner=None if verdict.winner is None else labels[verdict.winner],
        clear_after=verdict.clear_after,
        note=" ".join(filter(None, notes)) or None,
        interrupted=interrupted,
    )


def _learning_variances(
    arms: Sequence[FinishedRun], extra_runs: Mapping[int, Sequence[FinishedRun]]
) -> Floats:
    """Estimate each learner's variance between streams at each checkpoint, or 0 if it had no extra runs."""
    variances = np.zeros((len(arms), len(arms[0].totals.served)))
    for learner, extra in extra_runs.items():
        streams = CheckpointTotals.stack([run.totals for run in (arms[learner], *extra)])
        variances[learner] = learning_variance(streams)
    return variances


def _curves(scenario: Scenario, estimator: Estimator, totals: CheckpointTotals, learner: int) -> Curves:
    requests = checkpoints(scenario.requests)
    mean_to_revenue = requests / REWARD_PER_MONEY[scenario.price_unit]
    reward = estimator.reward(learner)
    reward = reward._replace(low=np.maximum(reward.low, 0))  # no reward is negative
    contrast = estimator.contrast(learner, base=0)
    return Curves(
        requests=requests,
        mean_reward=reward,
        regret=mean_band(totals.regret[learner]),
        revenue=reward.times(mean_to_revenue),
        revenue_difference=contrast.band().times(mean_to_revenue),
        lift=contrast.lift(),
    )


def _learner_result(
    spec: LearnerSpec,
    *,
    label: str,
    share: float | None,
    curves: Curves,
    final: CheckpointTotals,
    price_unit: str,
) -> LearnerResult:
    """Read a learner's figures off the ends of its curves. `final` has each replicate's last totals."""
    return LearnerResult(
        learner=spec.name,
        label=label,
        mean_reward=_final_mean(curves.mean_reward),
        mean_reward_ci=_final_interval(curves.mean_reward),
        regret=_final_mean(curves.regret),
        regret_ci=_final_interval(curves.regret),
        lift=_final_mean(curves.lift),
        lift_ci=_final_interval(curves.lift),
        revenue=float(final.reward.mean()) / REWARD_PER_MONEY[price_unit],
        share=share,
        engine=spec.engine,
        why_not_compiled=spec.why_not_compiled,
        _curve_columns={name: plain_list(column) for name, column in columns_of(curves).items()},
        _replicate_means=plain_list(ratio_or_nan(final.reward, final.served)),
    )


def _trace_note(scenario: Scenario, *, is_split: bool) -> str | None:
    """Say what the intervals cover, where the demand comes from a trace."""
    if scenario.trace is None:
        return None
    if scenario.trace.order == "resampled":
        return (
            "Every replicate is drawn from the same trace, so the intervals are for traffic just like its "
            "own, and do not show how other traffic would differ."
        )
    luck = "which requests each learner got" if is_split else "the luck of learners and of latency"
    return (
        f"Every replicate meets the same trace, so the intervals cover only {luck}, and not how other "
        'traffic would differ. With trace.order = "resampled", each replicate draws its own requests.'
    )


def _shared_market_note(scenario: Scenario) -> str | None:
    """Warn that the arms of a split test affect each other, if any network has a memory."""
    names = " and ".join(quoted(name) for name, network in scenario.networks.items() if network.has_memory)
    if not names:
        return None
    return (
        f"The arms share one market: what one sells can change the answers that the others get from {names}. "
        "So the lift can differ from that of switching all traffic, which paired replicates give."
    )


def _catching_up_note(totals: CheckpointTotals, labels: Sequence[str], winner: int) -> str | None:
    """Warn if another learner did better than the winner late in the run, which the verdict cannot show."""
    if totals.served.shape[-1] < _LATE_CHECKPOINTS:
        return None

    def late_part(running_total: Floats) -> Floats:
        """Return what each learner added over the last checkpoints, in all replicates together."""
        return np.asarray((running_total[..., -1] - running_total[..., -_LATE_CHECKPOINTS]).sum(axis=1))

    served = late_part(totals.served)
    regrets = ratio_or_nan(late_part(totals.regret), served)
    rounding = 1e-9 * late_part(totals.reward)[winner] / max(served[winner], 1)
    if regrets.min() + rounding < _CATCHING_UP * regrets[winner]:  # false if any regret is unknown
        rival = labels[int(regrets.argmin())]
        return (
            f"By the end, {rival} had less regret per request than {labels[winner]}, "
            "so a longer run may reverse their order."
        )
    return None


def _optimum_of_stream(arms: Sequence[FinishedRun]) -> float | None:
    """Average the arms' optimal rewards by their traffic. They differ a little where demand changes."""
    optima = [arm.optimal_reward for arm in arms if arm.optimal_reward is not None]
    served = [arm.totals.served[-1] for arm in arms if arm.optimal_reward is not None]
    return float(np.average(optima, weights=served)) if optima else None


def _final_mean(band: Band) -> float | None:
    return None if np.isnan(band.mean[-1]) else float(band.mean[-1])


def _final_interval(band: Band) -> Interval | None:
    return None if np.isnan(band.low[-1]) else (float(band.low[-1]), float(band.high[-1]))
