"""Chooses one slot's floor from its auctions, and the floors that a trial should test."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wfstream.advice.floors.auctions import Auctions
from wfstream.advice.floors.experiment import FEWEST_AUCTIONS, Arm, ran_apart, todays_arm, tried_floors
from wfstream.advice.floors.response import AT_FLOOR
from wfstream.advice.floors.results import Basis
from wfstream.advice.floors.revenue import RevenueModel, measured_revenue
from wfstream.arrays import Floats

_FLOOR_STEP = 1.06  # between the floors that are considered
_MOST_FLOORS = 100
_SURE = 0.05  # a floor is advised only if this quantile of its lift is above 0
_CAUTION = 0.3  # of those, the one with the highest value of this quantile is advised
_LEAST_LIFT = 0.001
_WORTH_A_TRIAL = 0.03  # the further lift to be expected from knowing the best floor
_TRIAL_QUANTILES = (0.15, 0.5, 0.85)  # of the best floor, over the draws
_BLIND_TRIAL = (0.6, 1.0, 1.6)  # times the median winning bid
_INTERVAL_WIDENING = 1.15  # a bootstrap is too sure of a lift that rests on few auctions
_Z = 1.96


@dataclass(frozen=True)
class Lift:
    """A `Lift` is a gain over today's revenue as a fraction of it, with its 95% interval."""

    mean: float = 0.0
    low: float = 0.0
    high: float = 0.0


@dataclass(frozen=True)
class FloorChoice:
    """A `FloorChoice` holds a slot's advised floor, and the evidence for it.

    Attributes:
        today: The auctions with today's floor.
        revenue: Their mean winning bid.
        floor: The advised floor, which is today's if nothing is `changed`.
        basis: Where the lift comes from, as `FloorEvidence` explains.
        curve: The lift of each floor that was considered.
        trial: The floors to test, if a test would tell enough.
        model: The model, if there is one and it explains the log.
        ran_apart: Whether the floors that were compared ran at different times.
    """

    today: Arm
    revenue: float
    floor: float
    basis: Basis = "none"
    changed: bool = False
    lift: Lift = field(default_factory=Lift)
    curve: dict[float, Lift] = field(default_factory=dict)
    trial: tuple[float, ...] = ()
    model: RevenueModel | None = None
    ran_apart: bool = False


def choose_floor(auctions: Auctions) -> FloorChoice:
    """Advise a floor for one slot. The same auctions always get the same advice."""
    rng = np.random.default_rng(0)
    today = todays_arm(auctions)
    tried = tried_floors(auctions)
    choice = FloorChoice(today, float(auctions.price[today.rows].mean()), today.floor)
    if _can_compare(auctions, tried, choice):
        model = RevenueModel(auctions, tried[0], rng)
        if all(map(model.explains, tried[1:])):
            choice = _choose_by_model(auctions, model, choice, rng)
        else:
            choice = _choose_by_comparison(auctions, tried, choice, rng)
        others = [arm for arm in tried if arm.floor != today.floor]
        choice = replace(choice, ran_apart=bool(others) and all(ran_apart(arm, today) for arm in others))
    if not tried or tried[0].floor > 0:
        choice = _drop_if_sure_to_gain(auctions, choice)
    if choice.basis != "model":
        choice = replace(choice, trial=_blind_trial(auctions, choice))
    return choice


def lift_of_floors(auctions: Auctions, choice: FloorChoice, floors: Mapping[str, float]) -> Lift | None:
    """Estimate the lift of a floor for each bidder, or return None if the log cannot tell it.

    A bidder that is not named has no floor.
    """
    by_column = np.array([floors.get(name, 0.0) for name in auctions.bidders])
    if not choice.today.mixed and (by_column == choice.today.floor).all():
        return Lift()
    if choice.model and by_column.min() >= choice.model.reference.floor:
        revenues = choice.model.revenue_by_bidder(by_column)[:, None]
        return _summary(_model_lifts(auctions, choice.model, choice, revenues)[:, 0])
    return choice.curve.get(by_column[0]) if (by_column == by_column[0]).all() else None


def round_floor(price: float) -> float:
    """Round a floor to two significant digits."""
    return float(f"{price:.2g}")


def _can_compare(auctions: Auctions, tried: list[Arm], choice: FloorChoice) -> bool:
    """Tell whether enough auctions had the lowest floor, a higher one, and today's."""
    if not tried or not choice.revenue or choice.today.rows.sum() < FEWEST_AUCTIONS:
        return False
    lowest = tried[0]
    return bool(
        auctions.price[lowest.rows].any() and (auctions.floor > lowest.floor).sum() >= FEWEST_AUCTIONS
    )


def _choose_by_model(
    auctions: Auctions, model: RevenueModel, choice: FloorChoice, rng: np.random.Generator
) -> FloorChoice:
    floors = _floors_to_consider(model, choice.today.floor)
    lifts = _model_lifts(auctions, model, choice, model.revenues(floors))
    choice = replace(_choose_among(floors, lifts, choice), basis="model", model=model)
    if lifts.max(axis=1).mean() - choice.lift.mean < _WORTH_A_TRIAL:
        return choice
    best_floors = np.array(floors)[lifts.argmax(axis=1)]
    trial = np.quantile(best_floors, _TRIAL_QUANTILES, method="nearest").tolist()
    return replace(choice, trial=tuple(sorted(set(trial) - {0.0, choice.floor, choice.today.floor})))


def _model_lifts(auctions: Auctions, model: RevenueModel, choice: FloorChoice, revenues: Floats) -> Floats:
    """Turn the model's revenues into lifts.

    Where the model can give today's revenue too, the difference is free of the noise that both share.
    """
    measured = measured_revenue(auctions.price[choice.today.rows], np.random.default_rng(1))[:, None]
    today = measured if choice.today.mixed else model.revenues([choice.today.floor])
    return np.asarray((revenues - today) / np.maximum(measured, choice.revenue / 10))


def _choose_by_comparison(
    auctions: Auctions, tried: list[Arm], choice: FloorChoice, rng: np.random.Generator
) -> FloorChoice:
    """Choose among the floors that were tried, by what each earned."""
    today = choice.today
    # The floors within a mixed group were not drawn at random, so they cannot be compared with it.
    others = [Arm(arm.floor, arm.rows & ~today.rows) for arm in tried]
    others = [arm for arm in others if arm.rows.sum() >= FEWEST_AUCTIONS]
    if not others:
        return choice
    base = np.maximum(measured_revenue(auctions.price[today.rows], rng), choice.revenue / 10)
    lifts = [measured_revenue(auctions.price[arm.rows], rng) / base - 1 for arm in others]
    chosen = _choose_among([arm.floor for arm in others], np.stack(lifts, axis=1), choice)
    return replace(chosen, basis="comparison")


def _choose_among(floors: list[float], lifts: Floats, choice: FloorChoice) -> FloorChoice:
    """Take the floor with the best cautious lift, of those that are nearly sure to gain."""
    curve = {floor: _summary(draws) for floor, draws in zip(floors, lifts.T, strict=True)}
    sure, cautious = np.quantile(lifts, (_SURE, _CAUTION), axis=0)
    cautious[sure <= 0] = 0
    if cautious.max() < _LEAST_LIFT:
        return replace(choice, curve=curve)
    floor = floors[cautious.argmax()]
    return replace(choice, floor=floor, changed=True, lift=curve[floor], curve=curve)


def _drop_if_sure_to_gain(auctions: Auctions, choice: FloorChoice) -> FloorChoice:
    """Advise no floor if the bids that it rejected outweigh all that the bids at the floor could lose.

    No auction shows what the bidders would do then, so the lift is the worst case, and its interval reaches
    up to the best: that each unsold auction had a bid just below the floor.
    """
    rows = choice.today.rows
    if not choice.today.floor or not choice.revenue or rows.sum() < FEWEST_AUCTIONS:
        return choice
    bids = auctions.bids[rows]
    floors = auctions.floors[rows]
    prices = auctions.price[rows]
    unprompted = np.where((bids >= floors) & (bids < AT_FLOOR * floors), 0, bids)
    worst = (unprompted.max(axis=1) - prices) / choice.revenue
    best = (np.maximum(prices, auctions.floor[rows]) - prices) / choice.revenue
    low = worst.mean() - _Z * worst.std() / np.sqrt(len(worst))
    if low <= 0 or worst.mean() <= choice.lift.mean:
        return choice
    high = best.mean() + _Z * best.std() / np.sqrt(len(best))
    lift = Lift(float(worst.mean()), float(low), float(high))
    curve = {0.0: lift, **choice.curve}
    return replace(choice, floor=0.0, changed=True, lift=lift, curve=curve, basis="rejected-bids")


def _floors_to_consider(model: RevenueModel, today: float) -> list[float]:
    """List round floors across the range of the bids, with the reference's floor and today's."""
    best_bids = model.reference.bids.max(axis=1)
    lowest, highest = np.quantile(best_bids[best_bids > 0], (0.02, 0.98)) * (1, 3)
    steps = min(int(np.log(highest / lowest) / np.log(_FLOOR_STEP)), _MOST_FLOORS)
    floors = {round_floor(price) for price in np.geomspace(lowest, highest, steps)}
    return sorted(
        floor for floor in {*floors, model.reference.floor, today} if floor >= model.reference.floor
    )


def _blind_trial(auctions: Auctions, choice: FloorChoice) -> tuple[float, ...]:
    """Spread a trial around the usual best bid, near which a floor tells most about the bidders."""
    best_bids = auctions.bids.max(axis=1)
    # If nobody bids, the floor may be what keeps them away.
    middle = float(np.median(best_bids[best_bids > 0])) if best_bids.any() else choice.today.floor / 4
    floors = {round_floor(middle * factor) for factor in _BLIND_TRIAL}
    return tuple(sorted(floors - {0.0, choice.floor, choice.today.floor}))


def _summary(draws: Floats) -> Lift:
    low, median, high = np.quantile(draws, (0.025, 0.5, 0.975), method="weibull").tolist()
    low = median - _INTERVAL_WIDENING * (median - low)
    high = median + _INTERVAL_WIDENING * (high - median)
    return Lift(float(draws.mean()), max(low, -1.0), high)
