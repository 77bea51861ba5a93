"""The demand of a scenario that plays a trace, in the terms of `draws.Block`."""

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.errors import InputError
from wfstream.scenario.model import Scenario
from wfstream.scenario.traces import trace_of
from wfstream.streams import uniform_draws


class RecordedDemand:
    """A `RecordedDemand` reads a trace, with networks, slots and features in the scenario's order.

    A *row* is a request's place in the trace, and a *request* is its number in a run.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.trace is not None
        self._scenario = scenario
        self.is_resampled = scenario.trace.order == "resampled"
        self._file = trace_of(scenario)
        header = self._file.header
        slots = {name: at for at, name in enumerate(scenario.slot_names)}
        self._slots = np.array([slots[name] for name in header.slots])
        self._networks = [header.networks.index(name) for name in scenario.networks]

    def rows(self, requests: Ints, seed: int) -> Ints:
        """Return the row that each request plays in a run with this seed."""
        length = self._file.header.requests
        if self.is_resampled:
            draws = uniform_draws(requests, seed, "trace")
            return np.minimum((draws * length).astype(np.int64), length - 1)
        if len(requests) and not 0 <= requests.min() <= requests.max() < length:  # as in a damaged log
            raise InputError(f"a request is not among the {length:,} of the trace")
        return requests

    def slots(self, rows: Ints) -> Ints:
        """Return each row's slot."""
        return np.asarray(self._slots[self._file.requests["slot"][rows]])

    def valuations(self, rows: Ints) -> Floats:
        """Return the recorded prices, as [networks, rows]."""
        return self._file.valuations(rows)[self._networks]

    def features(self, rows: Ints) -> Floats:
        """Return the recorded features, as `draw_features` gives drawn ones."""
        features = np.empty((len(self._scenario.features), len(rows)))
        for column, name in zip(features, self._scenario.features, strict=True):
            column[:] = self._file.feature(name)[rows]
        return features
