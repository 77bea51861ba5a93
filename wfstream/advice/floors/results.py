"""The evidence behind the advice on a slot's floor, which is part of the JSON of `advise`."""

from typing import Literal

import msgspec

Basis = Literal["model", "comparison", "rejected-bids", "none"]


class TriedFloor(msgspec.Struct, frozen=True):
    """A `TriedFloor` says what the auctions with one floor earned on average, and what part of them sold."""

    floor: float
    requests: int
    fill_rate: float
    mean_reward: float


class BidderResponse(msgspec.Struct, frozen=True):
    """A `BidderResponse` says how far a bidder raises its bid to meet a floor.

    Attributes:
        share: It raises a bid that is at least this part of the floor. At 1 it raises none.
        share_ci: The interval of that share.
        heed_rate: The part of the auctions in which it does so.
    """

    share: float
    share_ci: tuple[float, float]
    heed_rate: float


class FloorLift(msgspec.Struct, frozen=True):
    """A `FloorLift` is what one floor should gain over today's."""

    floor: float
    lift: float
    lift_ci: tuple[float, float]


class FloorEvidence(msgspec.Struct, frozen=True):
    """A `FloorEvidence` holds what the log shows about the floor of a slot that has only bidders.

    Attributes:
        basis: Whether the lift comes from the "model" of bidders, a plain "comparison" of the floors that
            were tried, or the "rejected-bids" of today's floor. It is "none" if the log cannot tell.
        trial: The floors to test next, if a test would tell enough.
        tried: The floors that enough auctions had, where 0 is none.
        bidders: Each bidder's response. It is empty without a model.
        curve: The lift of each floor that was considered.
    """

    basis: Basis
    trial: tuple[float, ...]
    tried: tuple[TriedFloor, ...]
    bidders: dict[str, BidderResponse]
    curve: tuple[FloorLift, ...]
