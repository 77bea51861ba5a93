"""The lines in a configuration from MAX, AdMob or LevelPlay, as the platform's API returns it.

Such a file may hold keys and secrets. Only the members that are named here are read, and no message quotes
a value from the file.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from wfstream import caps
from wfstream.data.tables.names import folded
from wfstream.errors import InputError

Names = frozenset[str]  # folded: all that a report may call one thing


class ConfiguredLine(NamedTuple):
    """A `ConfiguredLine` is a line or a bidder in a configuration. An empty part is not stated there."""

    price: float | None  # CPM in dollars; None for a bidder, or a line that the platform prices itself
    is_bidder: bool
    id: str = ""  # which no other line has
    name: str = ""  # which lines of other networks may have too
    network: str = ""
    network_id: str = ""
    scope: dict[str, Names] = {}  # noqa: RUF012 - the ad unit, group and so on, by a report's field
    countries: Names = frozenset()
    excluded_countries: Names = frozenset()
    is_enabled: bool = True


def configured_lines(value: Any, depth: int = 0) -> Iterator[ConfiguredLine]:
    """Yield the lines of every MAX ad unit, AdMob group, and LevelPlay group or instance in a JSON value."""
    if depth > caps.JSON_DEPTH or not isinstance(value, list | dict):
        return
    if isinstance(value, list):
        for item in value:
            yield from configured_lines(item, depth + 1)
    elif "ad_network_settings" in value:
        yield from _max_lines(value)
    elif "mediationGroupLines" in value:
        yield from _admob_lines(value)
    elif "instances" in value and ("groupId" in value or "groupName" in value):
        yield from _levelplay_group_lines(value)
    elif "instanceId" in value:
        yield _levelplay_line(value, value.get("rate"), scope={"format": _names(value.get("adFormat"))})
    else:
        yield from configured_lines(list(value.values()), depth + 1)


def plain_id(name: str) -> str:
    """Fold a name, and drop the account that AdMob's reports put before an id, as in ca-app-pub-1:asi:7."""
    name = folded(name)
    return name.rpartition(":")[2] if name.startswith("ca-app-pub-") else name


def _max_lines(unit: dict[str, Any]) -> Iterator[ConfiguredLine]:
    scope = {"slot": _names(unit.get("id"), unit.get("name"))}
    for by_network in _objects(unit["ad_network_settings"]):
        for network, settings in by_network.items():
            if not isinstance(settings, dict):
                continue
            for line in _objects(settings.get("ad_network_ad_units")):
                price = _price(line.get("cpm"), "cpm")
                targeting = _object(line.get("countries"))
                countries = _names(*_items(targeting.get("values") or targeting.get("value")))
                excludes = _text(targeting.get("type")) == "exclude"
                yield ConfiguredLine(
                    price,
                    is_bidder=price is None,
                    id=_text(line.get("ad_network_ad_unit_id")),
                    network=folded(network),
                    scope=scope,
                    countries=frozenset() if excludes else countries,
                    excluded_countries=countries if excludes else frozenset(),
                    is_enabled=not any(_is_true(each.get("disabled")) for each in (unit, settings, line)),
                )


def _admob_lines(group: dict[str, Any]) -> Iterator[ConfiguredLine]:
    scope = {
        "group": _names(group.get("mediationGroupId"), group.get("displayName")),
        "slot": _names(*_items(_object(group.get("targeting")).get("adUnitIds"))),
    }
    for line_id, held in _object(group["mediationGroupLines"]).items():
        line = _object(held)
        mode = _text(line.get("cpmMode"))
        # In any other mode, cpmMicros is not the publisher's figure.
        micros = _price(line.get("cpmMicros"), "cpmMicros") if mode in ("manual", "") else None
        yield ConfiguredLine(
            price=None if micros is None else micros / 1e6,
            is_bidder=mode == "live",
            id=_text(line.get("id") or line_id),
            name=_text(line.get("displayName")),
            network_id=_text(line.get("adSourceId")),
            scope=scope,
            is_enabled=not any(_text(each.get("state")) in ("disabled", "removed") for each in (group, line)),
        )


def _levelplay_group_lines(group: dict[str, Any]) -> Iterator[ConfiguredLine]:
    scope = {
        "group": _names(group.get("groupId"), group.get("groupName")),
        "slot": _names(group.get("mediationAdUnitId"), group.get("mediationAdUnitName")),
        "format": _names(group.get("adFormat")),
        "test": _names(group.get("abTest")),
    }
    for instance in _objects(group["instances"]):
        yield _levelplay_line(instance, instance.get("groupRate") or instance.get("rate"), scope)
        for country in _objects(instance.get("countriesRate")):
            line = _levelplay_line(instance, country.get("rate"), scope)
            yield line._replace(countries=_names(country.get("countryCode")))


def _levelplay_line(instance: dict[str, Any], rate: Any, scope: dict[str, Names]) -> ConfiguredLine:
    is_bidder = _is_true(instance.get("isBidder"))
    return ConfiguredLine(
        price=None if is_bidder else _price(rate, "rate") or None,
        is_bidder=is_bidder,
        id=_text(instance.get("instanceId") or instance.get("id")),
        name=_text(instance.get("instanceName") or instance.get("name")),
        network=_text(instance.get("networkName")),
        scope=scope,
    )


def _price(value: Any, member: str) -> float | None:
    if value is None or value == "":
        return None
    try:
        price = float(value) if isinstance(value, str | float) else math.nan
    except ValueError:
        price = math.nan
    if not 0 <= price <= caps.PRICE:
        raise InputError(f"a line's {member} is not a price", "Download the configuration again.")
    return price


def _text(value: Any) -> str:
    """Return a name or an id, folded. The JSON reader keeps integers as text."""
    return plain_id(value) if isinstance(value, str) else ""


def _names(*values: Any) -> Names:
    return frozenset(filter(None, map(_text, values)))


def _is_true(value: Any) -> bool:
    return value is True or _text(value) in ("true", "1")


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in _items(value) if isinstance(item, dict)]


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
