"""Reads the stats that Bidon's SDK posts after each auction. Only the member `stats` is looked into."""

import functools
import math
from typing import Any

from wfstream.data.logs import fields
from wfstream.data.logs.load_reader import LoadReader
from wfstream.data.logs.loads import Attempt, Load, Outcome, Place, Source
from wfstream.data.logs.reader import Record, UnusableRecordError

_FAILURES = (
    "NETWORK_ERROR", "UNKNOWN_ADAPTER", "ADAPTER_NOT_INITIALIZED", "INCORRECT_AD_UNIT",
    "NO_APPROPRIATE_AD_UNIT_ID", "AD_FORMAT_NOT_SUPPORTED", "UNSPECIFIED_EXCEPTION",
)  # fmt: skip
_OUTCOMES = {
    **dict.fromkeys(["WIN", "LOSE"], Outcome.ACCEPTED),
    **dict.fromkeys(["NO_FILL", "NO_BID"], Outcome.REFUSED),
    **dict.fromkeys(["FILL_TIMEOUT_REACHED", "BID_TIMEOUT_REACHED"], Outcome.TIMED_OUT),
    **dict.fromkeys(_FAILURES, Outcome.FAILED),
    "BELOW_PRICEFLOOR": Outcome.NOT_CALLED,
    "AUCTION_CANCELLED": Outcome.CANCELLED,
}
_CALLED_ONLY_IF_STARTED = frozenset({"LOSE", "FILL_TIMEOUT_REACHED", "AUCTION_CANCELLED"})
_BIDDERS_STATUSES = frozenset({"NO_BID", "BID_TIMEOUT_REACHED"})


class BidonReader(LoadReader):
    """A `BidonReader` reads one record for each auction, with or without the envelope around `stats`."""

    layout = "Bidon log"

    @staticmethod
    def recognises(record: Record) -> bool:
        return bool(fields.find_path(record, _is_stats))

    def parse(self, record: Record) -> Load:
        around = fields.find_path(record, _is_stats)[::-1]
        stats = around[0]
        result = stats.get("result") or {}
        if not stats.get("ad_units"):
            raise UnusableRecordError("its waterfall is empty, so no line was asked", suspect=False)
        units = _in_calling_order(stats["ad_units"])
        first_call = min(
            filter(None, (fields.amount(unit.get("fill_start_ts")) for unit in units)), default=None
        )
        began = fields.amount(result.get("auction_start_ts")) or first_call
        attempts = [self._attempt(unit, began) for unit in units]
        winner = next((at for at, unit in enumerate(units) if _status(unit) == "WIN"), None)
        paid = None
        if winner is not None:
            paid = attempts[winner].price = attempts[winner].price or fields.amount(result.get("price"))
        configuration = fields.first_of([stats], ("auction_configuration_id", "auction_configuration_uid"))
        return Load(
            Place(
                slot=fields.text(fields.first_of(around, ("slot",))),
                slot_id=fields.text(configuration),
                format=fields.text(fields.first_of(around, ("ad_type",))),
            ),
            attempts,
            winner=winner,
            paid=paid,
            seconds=_between(began, result.get("auction_finish_ts")),
            t=began / 1000 if began else fields.time_in(around),
            features=fields.features_in(around),
            bidders_floor=fields.amount(stats.get("auction_pricefloor")) or 0.0,
            is_cancelled=_status(result) == "AUCTION_CANCELLED",
        )

    def _attempt(self, unit: Record, began: float | None) -> Attempt:
        status = _status(unit)
        bid_type = fields.text(unit.get("bid_type")).upper()
        is_bidder = bid_type == "RTB" if bid_type else status in _BIDDERS_STATUSES or "token_start_ts" in unit
        source = _source(unit["demand_id"], unit.get("ad_unit_label"), unit.get("ad_unit_uid"), is_bidder)
        started = fields.amount(unit.get("fill_start_ts"))
        outcome = _OUTCOMES[status] if status in _OUTCOMES else self.unknown_failure(status or "no status")
        if status in _CALLED_ONLY_IF_STARTED and not started:
            outcome = Outcome.NOT_CALLED
        elif is_bidder and status == "NO_FILL":  # it bid, and then its ad did not load
            outcome = Outcome.FAILED
        attempt = Attempt(source, outcome, price=fields.amount(unit.get("price")))
        if outcome is Outcome.FAILED:
            attempt.error = status or "no status"
        if is_bidder:
            attempt.seconds = _between(fields.amount(unit.get("token_start_ts")), unit.get("token_finish_ts"))
        elif started:
            attempt.seconds = _between(started, unit.get("fill_finish_ts"))
            attempt.start = _between(began, started)
        return attempt


def _in_calling_order(units: list[Record]) -> list[Record]:
    """Sort the calls by their starts, since Android sorts by price. Uncalled lines keep to their prices."""
    by_price = sorted(units, key=lambda unit: -(fields.amount(unit.get("price")) or 0))
    starts = [fields.amount(unit.get("fill_start_ts")) or math.inf for unit in by_price]
    called = iter(sorted(range(len(starts)), key=starts.__getitem__))
    return [by_price[next(called) if start < math.inf else at] for at, start in enumerate(starts)]


@functools.lru_cache(maxsize=4096)
def _source(network: Any, label: Any, uid: Any, is_bidder: bool) -> Source:
    return Source(fields.text(network), fields.text(label), fields.text(uid), is_bidder=is_bidder)


def _status(value: Record) -> str:
    return fields.text(value.get("status")).upper()


def _between(start: float | None, finish: Any) -> float:
    """Return the seconds between two times in milliseconds, or 0 if either is missing."""
    end = fields.amount(finish)
    return fields.seconds(end - start) if start and end else 0.0


def _is_stats(value: Record) -> bool:
    return ("ad_units" in value or "auction_pricefloor" in value) and (
        "result" in value or "auction_id" in value
    )
