"""Reads the stats that Bidon's SDK posts after each auction. Only the member `stats` is looked into."""

import functools
from operator import itemgetter
from typing import Any

from wfstream.data.logs import fields
from wfstream.data.logs.load_reader import LoadReader, empty_waterfall
from wfstream.data.logs.loads import (
    ACCEPTED,
    CANCELLED,
    FAILED,
    NOT_CALLED,
    REFUSED,
    TIMED_OUT,
    Attempt,
    Load,
    Place,
    Source,
)
from wfstream.data.logs.reader import Record

_FAILURES = (
    "NETWORK_ERROR", "UNKNOWN_ADAPTER", "ADAPTER_NOT_INITIALIZED", "INCORRECT_AD_UNIT",
    "NO_APPROPRIATE_AD_UNIT_ID", "AD_FORMAT_NOT_SUPPORTED", "UNSPECIFIED_EXCEPTION",
)  # fmt: skip
_OUTCOMES = {
    **dict.fromkeys(["WIN", "LOSE"], ACCEPTED),
    **dict.fromkeys(["NO_FILL", "NO_BID"], REFUSED),
    **dict.fromkeys(["FILL_TIMEOUT_REACHED", "BID_TIMEOUT_REACHED"], TIMED_OUT),
    **dict.fromkeys(_FAILURES, FAILED),
    "BELOW_PRICEFLOOR": NOT_CALLED,
    "AUCTION_CANCELLED": CANCELLED,
}
_CALLED_ONLY_IF_STARTED = frozenset({"LOSE", "FILL_TIMEOUT_REACHED", "AUCTION_CANCELLED"})
_BIDDERS_STATUSES = frozenset({"NO_BID", "BID_TIMEOUT_REACHED"})

_Entry = tuple[Attempt, str, float | None]  # with its status, and when its call started
_start_of = itemgetter(2)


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
            raise empty_waterfall()
        units = stats["ad_units"]
        began = _start_of_auction(result, units)
        entries = _in_calling_order([self._entry(unit, began) for unit in units])
        attempts = [attempt for attempt, _, _ in entries]
        winner = next((at for at, (_, status, _) in enumerate(entries) if status == "WIN"), None)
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
            t=began / 1000 if began else fields.time_in(around, self.context.remarks),
            features=fields.features_in(around),
            bidders_floor=fields.amount(stats.get("auction_pricefloor")) or 0.0,
            is_cancelled=fields.text(result.get("status")).upper() == "AUCTION_CANCELLED",
            id=fields.text(stats.get("auction_id")),
        )

    def _entry(self, unit: Record, began: float | None) -> _Entry:
        get = unit.get
        source, status = _source_and_status(
            unit["demand_id"],
            get("ad_unit_label"),
            get("ad_unit_uid"),
            get("bid_type"),
            get("status"),
            get("token_start_ts") is not None,
        )
        started = fields.milliseconds(get("fill_start_ts"))
        outcome = _OUTCOMES[status] if status in _OUTCOMES else self.unknown_failure(status)
        if not started and status in _CALLED_ONLY_IF_STARTED:
            outcome = NOT_CALLED
        elif source.is_bidder and status == "NO_FILL":  # it bid, and then its ad did not load
            outcome = FAILED
        error = status if outcome is FAILED else None
        attempt = Attempt(source, outcome, 0.0, error, fields.amount(get("price")))
        if source.is_bidder:
            attempt.seconds = _between(fields.milliseconds(get("token_start_ts")), get("token_finish_ts"))
        elif started and began:
            attempt.seconds = _between(started, get("fill_finish_ts"))
            attempt.start = fields.seconds(started - began)
        return attempt, status, started


def _start_of_auction(result: Record, units: list[Record]) -> float | None:
    calls = (fields.milliseconds(unit.get("fill_start_ts")) for unit in units)
    return fields.milliseconds(result.get("auction_start_ts")) or min(filter(None, calls), default=None)


def _in_calling_order(entries: list[_Entry]) -> list[_Entry]:
    """Sort the calls by their starts, since Android sorts by price. Uncalled lines keep to their prices."""
    if all(attempt.price is not None or attempt.source.is_bidder for attempt, _, _ in entries):
        entries.sort(key=lambda entry: -(entry[0].price or 0))
    called = iter(sorted(filter(_start_of, entries), key=_start_of))
    return [next(called) if _start_of(entry) else entry for entry in entries]


@functools.lru_cache(maxsize=4096)
def _source_and_status(*members: Any) -> tuple[Source, str]:
    *texts, has_token = members
    network, label, uid, bid_type, status = map(fields.text, texts)
    status = status.upper() or "no status"
    is_bidder = bid_type.upper() == "RTB" if bid_type else status in _BIDDERS_STATUSES or has_token
    return Source(network, label, uid, is_bidder=is_bidder), status


def _between(start: float | None, finish: Any) -> float:
    """Return the seconds between two times in milliseconds, or 0 if either is missing."""
    end = fields.milliseconds(finish)
    return fields.seconds(end - start) if start and end else 0.0


def _is_stats(value: Record) -> bool:
    return ("ad_units" in value or "auction_pricefloor" in value) and (
        "result" in value or "auction_id" in value
    )
