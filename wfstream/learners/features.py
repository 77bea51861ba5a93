"""Turns a request's features into the numbers that kernels take."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from wfstream.kernels.protocol import UNLISTED_VALUES

_LARGEST = 1e100  # of a number, so that its square is finite


class FeatureCoder:
    """A `FeatureCoder` gives a number for each of a setting's features, whatever real traffic holds.

    A category becomes the index of its value, and a number stays itself. None stands for a feature that is
    missing, null, or not the number that it should be. Features that the setting does not name are left out.
    """

    def __init__(self, features: Mapping[str, Sequence[str] | None]) -> None:
        self._indices = {
            name: None if values is None else {value: float(at) for at, value in enumerate(values)}
            for name, values in features.items()
        }

    def __len__(self) -> int:
        return len(self._indices)

    def encode(self, features: Mapping[str, Any]) -> list[float | None]:
        """Return the numbers for one request, in the setting's order."""
        return [
            _number(features.get(name)) if indices is None else _index(features.get(name), indices)
            for name, indices in self._indices.items()
        ]

    def is_valid(self, codes: Sequence[float | None]) -> bool:
        """Say whether `encode` could have returned these."""
        return len(codes) == len(self) and all(
            code is None
            or (abs(code) <= _LARGEST if indices is None else 0 <= code < len(indices) + UNLISTED_VALUES)
            for code, indices in zip(codes, self._indices.values(), strict=True)
        )


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) <= _LARGEST else None


def _index(value: Any, indices: Mapping[str, float]) -> float | None:
    if type(value) is not str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return None
        # A table may hold the value "3" as 3 or 3.0, and JSON spells a boolean in lower case.
        value = str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0")
    if (index := indices.get(value)) is None:
        index = float(len(indices) + zlib.crc32(value.encode(errors="replace")) % UNLISTED_VALUES)
    return index
