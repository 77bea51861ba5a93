"""Notices when a buyer stops answering as it used to, by Page's CUSUM test on the odds of an accept."""

from wfstream.arrays import Floats, Record, Records
from wfstream.kernels.jit import inline_kernel, kernel

# One test for each factor by which the odds may have changed: large shifts show fast, and small ones at all.
ODDS_FACTORS = (4.0, 1 / 4.0, 1.4, 1 / 1.4)
_ALARM = 1e7  # a likelihood ratio
_FEWEST_ANSWERS = 20.0
_SETTLED_ANSWERS = 1000.0


@inline_kernel
def has_shifted(ratios: Floats, curve: Records, level: int, ceiling: int, accepted: bool) -> bool:
    """Test an answer, not yet counted, against the earlier ones at its price."""
    expected = _rate(curve[level])
    if ceiling < len(curve):
        above = _rate(curve[ceiling])
        expected = (expected - above) / (1.0 - above) if 0.0 <= above <= expected else -1.0
    if expected < 0.0:
        return False
    highest = 0.0
    for test in range(len(ODDS_FACTORS)):
        factor = ODDS_FACTORS[test]
        ratio = (factor if accepted else 1.0) / (1.0 + (factor - 1.0) * expected)
        ratios[test] = max(ratios[test], 1.0) * ratio
        highest = max(highest, ratios[test])
    return highest > _ALARM


@inline_kernel
def _rate(cell: Record) -> float:
    """Return the share of accepts, or -1 if the answers are too few."""
    answers: float = cell["accepts"] + cell["rejects"]
    return cell["accepts"] / answers if answers >= _FEWEST_ANSWERS else -1.0


@kernel
def forget(ratios: Floats, curves: Records, accounts: Records, shifted: int, level: int) -> None:
    """Drop a buyer's answers in one slot. After a large shift of a settled line, drop every buyer's.

    Shifts come together, and a buyer that now pays more may answer as before at its present price.
    """
    settled = curves[shifted, level]["accepts"] + curves[shifted, level]["rejects"] >= _SETTLED_ANSWERS
    everyone = settled and max(ratios[shifted, 0], ratios[shifted, 1]) > _ALARM
    for buyer in range(len(curves)):
        if everyone or buyer == shifted:
            accounts[buyer]["review"] = 0
            for test in range(len(ODDS_FACTORS)):
                ratios[buyer, test] = 0.0
            for cell in curves[buyer]:
                cell["accepts"] = cell["rejects"] = cell["calls_left"] = 0.0
