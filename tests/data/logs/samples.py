"""Writes one invented day of loads in each vendor's format."""

import json
from typing import NamedTuple

import numpy as np

from wfstream.data.logs.stream import EventStream

LINES = (("beacon", 12.0), ("atlas", 8.0), ("cobalt", 5.0), ("atlas", 2.0))
MEDIANS = {"atlas": 3.0, "beacon": 6.0, "cobalt": 3.5}
ANDROID = "com.google.android.gms.ads"


class Call(NamedTuple):
    network: str
    price: float
    outcome: str  # filled, refused, timed out, failed or uncalled
    milliseconds: int = 0

    @property
    def name(self):
        return f"{self.network}_${self.price:g}"


def day(requests, seed=0, timeouts=0.03, failures=0.03, lines=LINES):
    """Draw each request's calls, from lognormal valuations with a sigma of 0.6."""
    rng = np.random.default_rng(seed)
    for _ in range(requests):
        values = {network: median * rng.lognormal(0, 0.6) for network, median in MEDIANS.items()}
        calls = []
        for network, price in lines:
            luck = rng.random()
            if any(call.outcome == "filled" for call in calls):
                calls.append(Call(network, price, "uncalled"))
            elif luck < timeouts:
                calls.append(Call(network, price, "timed out", 2000))
            elif luck < timeouts + failures:
                calls.append(Call(network, price, "failed", 20))
            else:
                outcome = "filled" if values[network] >= price else "refused"
                calls.append(Call(network, price, outcome, int(rng.integers(50, 500))))
        yield calls


def flutter_max(calls):
    entries = []
    for call in calls:
        entry = {
            "adLoadState": {"uncalled": 0, "filled": 1}.get(call.outcome, 2),
            "mediatedNetwork": {"name": call.network},
            "credentials": {"placement_id": call.name, "app_key": "secret"},
            "latencyMillis": call.milliseconds or -1,
        }
        if entry["adLoadState"] == 2:
            code = {"refused": 204, "timed out": -5101, "failed": -5205}[call.outcome]
            entry["error"] = {"code": code, "message": "secret"}
        entries.append(entry)
    record = {"adUnitId": "inter", "waterfall": {"name": "Default", "networkResponses": entries}}
    if filled := winner(calls):
        return record | {"revenue": filled.price / 1000}
    return record | {"code": -5001, "message": "No fill"}


def unity_max(calls):
    record = flutter_max(calls)
    record["waterfallInfo"] = record.pop("waterfall")
    for entry in record["waterfallInfo"]["networkResponses"]:
        entry.update(adLoadState=str(entry["adLoadState"]), isBidding=False)
        if "error" in entry:
            entry["error"] = {"errorCode": str(entry["error"]["code"]), "errorMessage": "secret"}
    return record | {"revenue": str(record.get("revenue", ""))}


def csharp_max(calls):
    def capitalised(value):
        if isinstance(value, list):
            return [capitalised(item) for item in value]
        if not isinstance(value, dict) or "placement_id" in value:
            return value
        return {key[0].upper() + key[1:]: capitalised(member) for key, member in value.items()}

    record = capitalised(flutter_max(calls))
    for entry in record["Waterfall"]["NetworkResponses"]:
        entry["AdLoadState"] = ("AdLoadNotAttempted", "AdLoaded", "FailedToLoad")[entry["AdLoadState"]]
    record["AdUnitIdentifier"] = record.pop("AdUnitId")
    record["WaterfallInfo"] = record.pop("Waterfall")
    return record


def android_admob(calls):
    entries = []
    for number, call in enumerate(calls):
        code = {"refused": 3, "timed out": 2, "failed": 0}.get(call.outcome)
        error = "null" if code is None else {"Code": code, "Message": "secret", "Domain": ANDROID}
        names = {"Ad Source Name": call.network, "Ad Source Instance Name": call.name}
        entries.append(
            names | {"Ad Source Instance ID": str(number), "Latency": call.milliseconds, "Ad Error": error}
        )
    loaded = entries[calls.index(winner(calls))] if winner(calls) else "null"
    response = {"Adapter Responses": entries, "Loaded Adapter Response": loaded}
    if not winner(calls):
        response = {"Code": 3, "Message": "No fill.", "Domain": ANDROID, "Response Info": response}
    return {"adUnitId": "inter", "response": json.dumps(response)}


def flutter_admob_on_ios(calls):
    entries = []
    for call in calls:
        code = {"refused": 1, "timed out": 5, "failed": 3}.get(call.outcome)
        error = code and {"code": code, "domain": "com.google.admob", "message": "secret"}
        names = {"adSourceName": call.network, "adSourceInstanceName": call.name}
        entries.append(names | {"latencyMillis": call.milliseconds, "adError": error})
    loaded = entries[calls.index(winner(calls))] if winner(calls) else None
    return {"adUnitId": "inter", "adapterResponses": entries, "loadedAdapterResponseInfo": loaded}


def bidon(calls):
    statuses = {
        "filled": "WIN",
        "refused": "NO_FILL",
        "timed out": "FILL_TIMEOUT_REACHED",
        "failed": "NETWORK_ERROR",
    }
    now = began = 1_790_000_000_000
    units = []
    for call in calls:
        unit = {"demand_id": call.network, "bid_type": "CPM", "ad_unit_uid": call.name, "price": call.price}
        unit["status"] = statuses.get(call.outcome, "BELOW_PRICEFLOOR")
        if call.outcome != "uncalled":
            unit.update(fill_start_ts=now, fill_finish_ts=now + call.milliseconds)
            now += call.milliseconds
        units.append(unit)
    result = {
        "status": "SUCCESS" if winner(calls) else "FAIL",
        "auction_start_ts": began,
        "auction_finish_ts": now,
    }
    stats = {"auction_id": "secret", "auction_configuration_id": "inter", "result": result, "ad_units": units}
    return {
        "stats": stats,
        "user": {"idfa": "secret"},
        "device": {"model": "secret", "geo": {"city": "secret"}},
    }


FORMATS = (flutter_max, unity_max, csharp_max, android_admob, flutter_admob_on_ios, bidon)


def winner(calls):
    return next((call for call in calls if call.outcome == "filled"), None)


def write(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def events_of(*args, **options):
    return [event for batch in EventStream(*args, **options) for event in batch]
