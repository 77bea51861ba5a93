"""Reads AppLovin MAX's waterfall, from a loaded ad or from a load error.

Flutter and React Native write numbers, and Unity's bridge writes them as text under some other keys. A Unity
app that serialises the C# objects itself has the properties' names, which start with a capital.
"""

import functools
from typing import Any, NamedTuple

from wfstream.data.logs import fields
from wfstream.data.logs.load_reader import LoadReader, empty_waterfall
from wfstream.data.logs.loads import (
    ACCEPTED,
    FAILED,
    NOT_CALLED,
    REFUSED,
    TIMED_OUT,
    Attempt,
    Load,
    Outcome,
    Place,
    Source,
)
from wfstream.data.logs.reader import Record, UnusableRecordError
from wfstream.data.tables.layouts import MAX


class _Keys(NamedTuple):
    """These are the keys of a line's entry, in one spelling."""

    state: str
    network: str
    name: str
    credentials: str
    is_bidding: str
    latency: str
    error: str


_JSON_KEYS = _Keys(
    "adLoadState", "mediatedNetwork", "name", "credentials", "isBidding", "latencyMillis", "error"
)
_CSHARP_KEYS = _Keys(*(key[0].upper() + key[1:] for key in _JSON_KEYS))
_WATERFALL_KEYS = ("waterfall", "waterfallInfo", "WaterfallInfo")
_AD_UNIT_KEYS = ("adUnitId", "AdUnitIdentifier", "AdUnitId", "adUnitIdentifier", "ad_unit_id")
_STATES = {
    **dict.fromkeys(["0", "adloadnotattempted"], NOT_CALLED),
    **dict.fromkeys(["1", "adloaded"], ACCEPTED),
    **dict.fromkeys(["2", "failedtoload"], FAILED),
}
# The codes of a line. Those of the whole load are another set, so -1001 here is no timeout.
_CODES = {
    **dict.fromkeys(["204", "NoFill"], REFUSED),
    **dict.fromkeys(["-5101", "-5206"], TIMED_OUT),
    **dict.fromkeys(map(str, [*range(-5205, -5199), -5207, -5208, -5209, -5213, -5214]), FAILED),
}


class MaxReader(LoadReader):
    """A `MaxReader` reads one record for each load: the ad or the error that MAX gave to the app."""

    layout = "AppLovin MAX log"
    report_layout = MAX

    @staticmethod
    def recognises(record: Record) -> bool:
        return bool(fields.find_path(record, _is_waterfall) or fields.find_path(record, _has_empty_waterfall))

    def parse(self, record: Record) -> Load:
        *around, waterfall = fields.find_path(record, _is_waterfall) or [{}]
        around = around[::-1] or [waterfall]  # the ad or the error, and then what the app put around it
        is_csharp = waterfall.get("NetworkResponses") is not None
        keys = _CSHARP_KEYS if is_csharp else _JSON_KEYS
        entries = waterfall.get("NetworkResponses" if is_csharp else "networkResponses")
        if not entries:
            raise empty_waterfall()
        attempts = [self._attempt(entry, keys) for entry in entries]
        loaded = [at for at, attempt in enumerate(attempts) if attempt.outcome is ACCEPTED]
        revenue = fields.amount(fields.first_of(around, ("revenue", "Revenue")))
        return Load(
            Place(
                slot=fields.text(fields.first_of(around, ("slot",))),
                slot_id=fields.text(fields.first_of(around, _AD_UNIT_KEYS)),
                group=fields.text(waterfall.get(keys.name)),
            ),
            attempts,
            winner=loaded[0] if loaded else None,
            paid=1000 * revenue if revenue else None,  # MAX gives 0 or -1 where it does not know
            seconds=fields.seconds(waterfall.get(keys.latency)),
            t=fields.time_in(around, self.context.remarks),
            group=fields.text(waterfall.get("TestName" if is_csharp else "testName")) or None,
            features=fields.features_in(around),
        )

    def _attempt(self, entry: Record, keys: _Keys) -> Attempt:
        credentials = entry.get(keys.credentials)
        if type(credentials) is not dict:
            credentials = {}
        network = entry.get(keys.network)
        source = _source(
            credentials.get("custom_network_name") or (network.get(keys.name) if network else None),
            credentials.get("placement_id"),
            entry.get(keys.is_bidding),
        )
        outcome = _state(entry.get(keys.state))
        if outcome is NOT_CALLED:
            return Attempt(source, outcome)
        seconds = fields.seconds(entry.get(keys.latency))
        if outcome is ACCEPTED:
            return Attempt(source, outcome, seconds)
        error = entry.get(keys.error) or {}
        code = fields.text(error.get("code") or error.get("errorCode") or error.get("Code")) or "no code"
        outcome = _CODES.get(code) or self.unknown_failure(code)
        return Attempt(source, outcome, seconds, code if outcome is FAILED else None)


@functools.lru_cache(maxsize=4096)
def _source(network: Any, placement: Any, is_bidding: Any) -> Source:
    name = fields.text(placement)
    return Source(fields.text(network) or name, name, is_bidder=fields.flag(is_bidding))


@functools.lru_cache(maxsize=64)
def _state(state: Any) -> Outcome:
    outcome = _STATES.get(fields.text(state).lower().replace("_", ""))
    if outcome is None:
        raise UnusableRecordError("a line's adLoadState is missing or unknown")
    return outcome


def _is_waterfall(value: Record) -> bool:
    return "networkResponses" in value or "NetworkResponses" in value


def _has_empty_waterfall(value: Record) -> bool:
    return any(key in value and not value[key] for key in _WATERFALL_KEYS) and "event" not in value
