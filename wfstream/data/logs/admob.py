"""Reads AdMob's response info, from a loaded ad or from a load error, in Android's or Flutter's spelling."""

import functools
import re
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
    Place,
    Source,
)
from wfstream.data.logs.reader import Record
from wfstream.events import Event


class _Keys(NamedTuple):
    """These are the keys of the response, of its entries and of their errors, in one spelling."""

    response_id: str
    entries: str
    loaded: str
    extras: str
    adapter: str
    network: str
    network_id: str
    line: str
    line_id: str
    latency: str
    error: str
    code: str
    domain: str
    message: str


_ANDROID_KEYS = _Keys(
    "Response ID", "Adapter Responses", "Loaded Adapter Response", "Response Extras", "Adapter",
    "Ad Source Name", "Ad Source ID", "Ad Source Instance Name", "Ad Source Instance ID", "Latency",
    "Ad Error", "Code", "Domain", "Message",
)  # fmt: skip
_FLUTTER_KEYS = _Keys(
    "responseId", "adapterResponses", "loadedAdapterResponseInfo", "responseExtras", "adapterClassName",
    "adSourceName", "adSourceId", "adSourceInstanceName", "adSourceInstanceId", "latencyMillis",
    "adError", "code", "domain", "message",
)  # fmt: skip
_AD_UNIT_KEYS = ("adUnitId", "ad_unit_id", "Ad Unit ID", "adUnit", "ad_unit")
_BIDDING_NETWORK_ID = "5450213213286189855"  # AdMob Network, whose name does not end in "(bidding)"
_ANDROID = "com.google.android.gms.ads"
_IOS = "com.google.admob"
# One code means different things on the two systems, which the error's domain tells apart.
_CODES = {
    _ANDROID: dict.fromkeys(map(str, [0, 1, 2, 8, 10, 11]), FAILED) | {"3": REFUSED, "9": REFUSED},
    _IOS: dict.fromkeys(map(str, [0, 2, 3, 4, 7, 8, 10, 11, 12, 19, 20]), FAILED)
    | {"1": REFUSED, "9": REFUSED, "5": TIMED_OUT},
}
_MISSING_ADAPTER = "Unable to instantiate"  # which has the code of a no-fill
_SAYS_NO_FILL = re.compile(r"(?<![a-z])no[ _-]?fill", re.IGNORECASE)


class AdMobReader(LoadReader):
    """An `AdMobReader` reads one record for each load. A paid event may be in it, or follow it by its id."""

    layout = "AdMob log"

    @staticmethod
    def recognises(record: Record) -> bool:
        return bool(fields.find_path(record, _has_known_key))

    def read(self, record: Record) -> list[Event]:
        if fields.find_path(record, _is_response):
            return super().read(record)
        around = fields.find_path(record, _is_payment)
        if not around:
            raise empty_waterfall()
        response_id = fields.first_of(around, ("responseId", "Response ID", "response_id"))
        self.add_payment(fields.text(response_id), self._paid(record))
        return []

    def parse(self, record: Record) -> Load:
        around = fields.find_path(record, _is_response)[::-1]
        response = around[0]
        keys = _ANDROID_KEYS if response.get(_ANDROID_KEYS.entries) else _FLUTTER_KEYS
        attempts = [self._attempt(entry, keys) for entry in response[keys.entries]]
        is_error = any(keys.code in each and fields.text(each.get(keys.domain)) for each in around)
        names_winner = type(response.get(keys.loaded)) is dict
        winner = _winner(attempts, response, keys) if names_winner or not is_error else None
        if winner is not None:
            attempts[winner].outcome = ACCEPTED
        extras = response.get(keys.extras)
        if type(extras) is not dict:
            extras = {}
        return Load(
            Place(
                slot=fields.text(fields.first_of(around, ("slot",))),
                slot_id=fields.text(fields.first_of(around, _AD_UNIT_KEYS)),
                group=fields.text(extras.get("mediation_group_name")),
            ),
            attempts,
            winner=winner,
            paid=None if winner is None else self._paid(record),
            t=fields.time_in(around, self.context.remarks),
            group=fields.text(extras.get("mediation_ab_test_variant")) or None,
            features=fields.features_in(around),
            id=fields.text(response.get(keys.response_id)),
        )

    def _attempt(self, entry: Record, keys: _Keys) -> Attempt:
        source = _source_of(entry, keys)
        seconds = fields.seconds(entry.get(keys.latency))
        error = entry.get(keys.error)
        if type(error) is not dict:  # a failure may take no time, so the error is looked at first
            return Attempt(source, TIMED_OUT if seconds else NOT_CALLED, seconds)
        code = fields.text(error.get(keys.code)) or "no code"
        domain = fields.text(error.get(keys.domain))
        message = fields.text(error.get(keys.message))
        if _MISSING_ADAPTER in message:
            outcome = FAILED
        elif domain in _CODES:
            outcome = _CODES[domain].get(code) or self.unknown_failure(code)
        elif _SAYS_NO_FILL.search(message):
            outcome = REFUSED
            self.context.remarks.note('An adapter\'s own error that says "no fill" is a refusal', domain)
        else:
            code = f"{domain} {code}".strip()
            outcome = self.unknown_failure(code)
        return Attempt(source, outcome, seconds, code if outcome is FAILED else None)

    def _paid(self, record: Record) -> float | None:
        """Return the CPM of the paid event in a record, if it has one with a value."""
        *_, payment = fields.find_path(record, _is_payment) or [{}]
        micros = fields.amount(payment.get("valueMicros"))
        if micros and (currency := fields.text(payment.get("currencyCode"))):
            self.context.currency.record(currency, self.context.file, "a paid event")
        return micros / 1000 if micros else None


def _winner(attempts: list[Attempt], response: Record, keys: _Keys) -> int | None:
    """Find the entry that the response names as loaded, or else the last that was called without an error."""
    loaded = response.get(keys.loaded)
    if keys.loaded in response and type(loaded) is not dict:
        return None
    called = [at for at, each in enumerate(attempts) if each.outcome is TIMED_OUT]
    uncalled = [at for at, each in enumerate(attempts) if each.outcome is NOT_CALLED]
    if loaded:
        named = _source_of(loaded, keys)
        for at in (*reversed(called), *uncalled):
            source = attempts[at].source
            if (
                (source.id == named.id)
                if named.id
                else (source.network, source.name) == (named.network, named.name)
            ):
                return at
    return called[-1] if called else None


def _source_of(entry: Record, keys: _Keys) -> Source:
    get = entry.get
    return _source(
        get(keys.network), get(keys.adapter), get(keys.line), get(keys.line_id), get(keys.network_id)
    )


@functools.lru_cache(maxsize=4096)
def _source(*parts: Any) -> Source:
    network, adapter, line, line_id, network_id = map(fields.text, parts)
    is_bidder = network_id == _BIDDING_NETWORK_ID or network.lower().endswith("(bidding)")
    return Source(network or adapter or network_id, line, line_id, network_id, is_bidder or None)


def _has_known_key(value: Record) -> bool:
    return _ANDROID_KEYS.entries in value or _FLUTTER_KEYS.entries in value or "valueMicros" in value


# A data frame gives each record the keys of all the others, so these tests look at the values.
def _is_response(value: Record) -> bool:
    entries = value.get(_ANDROID_KEYS.entries) or value.get(_FLUTTER_KEYS.entries)
    return bool(entries) and entries != "null"


def _is_payment(value: Record) -> bool:
    return value.get("valueMicros") is not None
