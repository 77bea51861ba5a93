"""Writes advised floors as the data of Prebid's price floors module, in its schema 2."""

import json
from pathlib import Path
from typing import NamedTuple

from wfstream.advice.results import Advice
from wfstream.files import StrPath, write_output
from wfstream.scenario.model import REWARD_PER_MONEY
from wfstream.waterfall import round_price

FLOORS_FILE = "floors.json"
SKIP_RATE = 10  # per cent of auctions go without floors, so that the next log shows unprompted bids

_WEIGHT = 10  # of the control group and of each trial, out of 100
_DELIMITERS = "|;~^#"


class ModelGroup(NamedTuple):
    """A `ModelGroup` is a floor for each ad unit, which Prebid draws for `weight` auctions in 100."""

    name: str
    weight: int
    floors: dict[str, float]


def model_groups(advice: Advice) -> list[ModelGroup]:
    """List the advised floors, today's as a control, and any trials.

    An ad unit with nothing to test has its advised floor in a trial's group.
    """
    slots = {name: slot for name, slot in advice.slots.items() if slot.floors}
    advised = {name: slot.recommended.floor or 0.0 for name, slot in slots.items()}
    today = {name: slot.current.floor or 0.0 for name, slot in slots.items()}
    trials = {name: slot.floors.trial for name, slot in slots.items() if slot.floors}
    groups = [ModelGroup("control", _WEIGHT, today)]
    for index in range(max(map(len, trials.values()))):
        tested = {name: floors[index] for name, floors in trials.items() if index < len(floors)}
        groups.append(ModelGroup(f"trial-{index + 1}", _WEIGHT, advised | tested))
    return [ModelGroup("advised", 100 - _WEIGHT * len(groups), advised), *groups]


def write_floors(folder: StrPath, advice: Advice, *, force: bool) -> None:
    """Write `FLOORS_FILE` into a folder."""
    groups = model_groups(advice)
    codes = "".join(groups[0].floors)
    # Prebid drops a rule whose ad unit has the delimiter in its code.
    delimiter = next((each for each in _DELIMITERS if each not in codes), "\t")
    to_cpm = REWARD_PER_MONEY["cpm"] / REWARD_PER_MONEY[advice.price_unit]
    data = {
        "floorsSchemaVersion": 2,
        "floorProvider": "wfstream",
        "currency": advice.currency if advice.currency and advice.currency.isalpha() else "USD",
        "skipRate": SKIP_RATE,
        "modelGroups": [
            {
                "modelVersion": group.name,
                "modelWeight": group.weight,
                "schema": {"fields": ["adUnitCode"], "delimiter": delimiter},
                "values": {code: round_price(floor * to_cpm) for code, floor in group.floors.items()},
            }
            for group in groups
        ],
    }
    write_output(Path(folder, FLOORS_FILE), json.dumps(data, indent=2) + "\n", force=force)
