"""What the last change of a waterfall earned, beside what the earlier reports predicted for it."""

from msgspec.structs import replace

from wfstream.advice.constraints import price_grid
from wfstream.advice.market import Market, estimate_market
from wfstream.advice.results import LastChange
from wfstream.advice.search import lift_interval
from wfstream.fit.payments import reported_reward


def review_last_change(market: Market, *, quick: bool) -> LastChange:
    """Compare the last two of a market's periods.

    The prediction is the one that `advise` made, or would have made, from all the periods but the last.
    """
    *earlier, today = market.periods
    before = earlier[-1].slot
    reported_before = reported_reward(before, today.per_money)
    would_earn = market.rewards(before.waterfall)

    predicted = interval = None
    known = {line.buyer for each in earlier for line in each.slot.lines}
    if all(line.buyer in known for line in today.slot.lines):
        prices = price_grid(replace(before, earlier=tuple(each.slot for each in earlier)), quick=quick)
        then = estimate_market(earlier, prices, quick=quick)
        rewards = then.rewards(today.slot.waterfall)
        predicted = float(rewards.mean() / then.todays_rewards.mean() - 1)
        interval = lift_interval(then.todays_rewards, rewards)

    changed = market.levels.changed if market.levels else {}
    return LastChange(
        before=before.period,
        after=today.slot.period,
        reported_lift=reported_reward(today.slot, today.per_money) / (reported_before or 1) - 1,
        demand_change=float(would_earn.mean() / (reported_before or 1) - 1),
        lift=float(market.todays_rewards.mean() / would_earn.mean() - 1),
        lift_ci=lift_interval(would_earn, market.todays_rewards),
        predicted_lift=predicted,
        predicted_lift_ci=interval,
        reacted=tuple(buyer for buyer, age in changed.items() if age == 0),
    )
