"""How a log's features multiply valuations.

The logarithm of a valuation is regressed on the features, by maximum likelihood over exact values and ranges.
For this step alone, a network wants a share of the requests, and values those lognormally. Each network's
effects are a shared part and a part of its own, and either is dropped unless the data clearly calls for it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, ndtr, ndtri
from scipy.stats import rankdata

from wfstream.arrays import Floats, Ints
from wfstream.data.account import Remarks
from wfstream.data.logs.sample import Kind, RequestSample
from wfstream.errors import quoted
from wfstream.fit.logged.calls import Rows, SlotNetwork, SortedSample
from wfstream.fit.logged.valuations import Valuations
from wfstream.scenario.model import Feature

_FEWEST_REQUESTS = 30  # with a value, for it to be a category of its own
_MOST_CATEGORIES = 250
_FEWEST_NUMBERS = 12  # distinct ones; fewer are categories
_OTHER = "other"
_MOST_OBSERVATIONS = 150_000
_USUAL_SIGMA = 0.6
_LEAST_EFFECT = 0.04  # the root mean square of a log scale that is worth stating
# The standard deviations of the priors.
_SHARED_SPREAD = 1.0
_OWN_SPREAD = 0.3
_SIGMA_SPREAD = 0.3
_LOOSE_SPREAD = 2.0


class LoggedFeature(NamedTuple):
    """A `LoggedFeature` is one feature of every sampled request."""

    values: tuple[str, ...] | None  # None for a number
    design: sparse.csr_array  # [requests, columns]: one column for a number, or one for each value


def logged_features(sample: RequestSample, rows: SortedSample, remarks: Remarks) -> dict[str, LoggedFeature]:
    """Code each feature that could be one of a scenario, and remark on the others."""
    features = {}
    count = len(rows.requests.request)
    for name, given in sorted(rows.features.items()):
        numbers = given.where(given.are(Kind.NUMBER))
        if len(np.unique(numbers.amount)) >= _FEWEST_NUMBERS and 2 * len(numbers.kind) > len(given.kind):
            features[name] = _number(name, numbers, count, remarks)
        elif category := _category(given, list(sample.values.get(sample.features[name], ())), count):
            features[name] = category
        else:
            remarks.note(
                "A feature with one value, or whose values seldom repeat, was left out", quoted(name)
            )
    return features


def _number(name: str, given: Rows, count: int, remarks: Remarks) -> LoggedFeature:
    """Replace numbers by the normal scores of their ranks, since a scenario draws a standard normal."""
    scores = ndtri((rankdata(given.amount) - 0.5) / len(given.amount))
    if np.median(np.abs(scores - given.amount)) > 0.1:
        remarks.note("A number became a standard normal one with the same ranks", quoted(name))
    column = np.zeros((count, 1))
    column[given.request, 0] = scores / scores.std()
    return LoggedFeature(None, sparse.csr_array(column))


def _category(given: Rows, names: list[str], count: int) -> LoggedFeature | None:
    """Code a feature's common values, with one more for the rest. Return None if that tells little."""
    texts = np.full(count, _OTHER, object)
    texts[given.request] = [
        (names[int(amount)] or _OTHER) if kind == Kind.CATEGORY else f"{amount:g}"
        for kind, amount in zip(given.kind.tolist(), given.amount.tolist(), strict=True)
    ]
    distinct, codes, counts = np.unique(texts, return_inverse=True, return_counts=True)
    is_rare = (counts < _FEWEST_REQUESTS) | (rankdata(-counts, "ordinal") > _MOST_CATEGORIES)
    values, merged = np.unique(np.where(is_rare, _OTHER, distinct), return_inverse=True)
    if len(values) < 2 or 2 * counts[is_rare].sum() > len(given.request):
        return None
    design = sparse.csr_array((np.ones(count), (np.arange(count), merged[codes])), (count, len(values)))
    return LoggedFeature(tuple(values), design)


class Scales(NamedTuple):
    """`Scales` holds the fitted features, and what they make of each sampled request."""

    features: dict[str, Feature]
    design: sparse.csr_array  # [requests, columns]
    effects: dict[str, Floats]  # of each column, on the logarithm of each network's valuation

    def removed_from(self, network: str, valuations: Valuations, least_price: float) -> Valuations:
        """Divide valuations by their requests' scales. `least_price` stands for 0, and so stays."""
        scales = np.exp(self.design[valuations.request] @ self.effects[network])
        low, high = (
            np.where(ends > least_price, ends / scales, ends) for ends in (valuations.low, valuations.high)
        )
        return valuations._replace(low=low, high=high)


def fit_scales(
    features: Mapping[str, LoggedFeature], valuations: Mapping[SlotNetwork, Valuations], least_price: float
) -> Scales:
    """Estimate the features' effects on each network, given its valuations in each slot."""
    design = sparse.csr_array(sparse.hstack([feature.design for feature in features.values()]))
    networks = sorted({network for _, network in valuations})
    shared, own, information = _Regression(design, valuations, networks, least_price).solve()

    fitted = {}
    effects = np.zeros_like(own)
    start = 0
    for name, feature in features.items():
        columns = slice(start, start + feature.design.shape[1])
        start = columns.stop
        weights = np.ones(1) if feature.values is None else np.asarray(feature.design.mean(axis=0))
        common = _centred(shared[columns], weights)
        if not _is_clear(common, information[:, columns].sum(axis=0), weights):
            common = np.zeros_like(common)
        effects[:, columns] = common
        apart = {}
        for at, network in enumerate(networks):
            whole = _centred(shared[columns] + own[at, columns], weights)
            if _is_clear(whole - common, information[at, columns], weights):
                effects[at, columns] = apart[network] = whole
        fitted[name] = _feature(feature.values, weights, common, apart)
    return Scales(fitted, design, dict(zip(networks, effects, strict=True)))


def _centred(effects: Floats, weights: Floats) -> Floats:
    """Shift a category's effects to average 0, so that the curves are those of a typical request."""
    return effects - weights @ effects if len(effects) > 1 else effects


def _is_clear(effects: Floats, information: Floats, weights: Floats) -> bool:
    """Tell whether effects are far beyond chance, and large enough to matter."""
    chi_square = effects**2 @ information
    return bool(chi_square > 2 * len(effects) + 12 and np.sqrt(weights @ effects**2) > _LEAST_EFFECT)


def _feature(
    values: tuple[str, ...] | None, weights: Floats, common: Floats, apart: Mapping[str, Floats]
) -> Feature:
    def rounded(numbers: Floats) -> tuple[float, ...]:
        return tuple(float(f"{number:.4g}") for number in numbers)

    if values is None:
        return Feature(
            effect=rounded(common)[0] or None,
            networks={network: rounded(effect)[0] for network, effect in apart.items()},
        )
    return Feature(
        values=values,
        weights=rounded(weights),
        scales=rounded(np.exp(common)) if common.any() else None,
        networks={network: rounded(np.exp(effects)) for network, effects in apart.items()},
    )


class _Regression:
    """A `_Regression` maximises the penalised likelihood. A *cell* is one network in one slot."""

    def __init__(
        self,
        design: sparse.csr_array,
        valuations: Mapping[SlotNetwork, Valuations],
        networks: list[str],
        least_price: float,
    ) -> None:
        sizes = [len(each.request) for each in valuations.values()]
        request = np.concatenate([each.request for each in valuations.values()])
        low = np.concatenate([each.low for each in valuations.values()])
        high = np.concatenate([each.high for each in valuations.values()])
        # Scales cannot change whether a network wants a request at all.
        chosen = np.flatnonzero((high > least_price) & ((low > least_price) | np.isfinite(high)))
        chosen = chosen[:: 1 + len(chosen) // _MOST_OBSERVATIONS]
        self._cell: Ints = np.repeat(np.arange(len(sizes)), sizes)[chosen]
        self._network: Ints = np.repeat([networks.index(name) for _, name in valuations], sizes)[chosen]
        self._has_low = low[chosen] > 0
        self._is_exact = low[chosen] == high[chosen]
        with np.errstate(divide="ignore"):
            self._log_low, self._log_high = np.clip(np.log([low[chosen], high[chosen]]), -100, 100)

        # Each network has a block of columns, so that one product gives every observation's log scale.
        rows = design[request[chosen]].tocoo()
        self._shape = len(networks), design.shape[1]
        blocks = (rows.row, self._network[rows.row] * design.shape[1] + rows.col)
        self._design = sparse.csr_array((rows.data, blocks), (len(chosen), self._shape[0] * self._shape[1]))

        in_cell = np.bincount(self._cell, minlength=len(sizes))
        in_column = self._design.power(2).sum(axis=0)
        typical = np.where(self._has_low, self._log_low, self._log_high)
        # The parameters, in parts: a cell's centre, the logit of its share of wanted requests, a network's
        # log sigma, the shared effects, and the networks' own. Each has a prior, and a count of observations.
        parts: list[tuple[Floats | float, float, Any]] = [
            (np.bincount(self._cell, typical, len(sizes)) / np.maximum(in_cell, 1), _LOOSE_SPREAD, in_cell),
            (1.0, _LOOSE_SPREAD, in_cell / 10),
            (np.log(_USUAL_SIGMA), _SIGMA_SPREAD, np.bincount(self._network, minlength=len(networks))),
            (0.0, _SHARED_SPREAD, in_column.reshape(self._shape).sum(axis=0)),
            (0.0, _OWN_SPREAD, in_column),
        ]
        self._ends = np.cumsum([len(counts) for *_, counts in parts])[:-1]
        self._prior_mean = np.concatenate([np.broadcast_to(mean, len(counts)) for mean, _, counts in parts])
        self._precision = np.concatenate([np.full(len(counts), spread**-2) for _, spread, counts in parts])
        # The optimiser works in rough standard errors, in which it needs far fewer steps.
        self._unit = 1 / np.sqrt(np.concatenate([counts for *_, counts in parts]) + self._precision)

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """Return the shared effects, the networks' own as [network, column], and the information on those."""
        start = np.zeros(len(self._unit))
        steps = minimize(
            self._loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200, "ftol": 1e-8}
        ).x
        parameters = self._prior_mean + steps * self._unit
        *_, shared, own = np.split(parameters, self._ends)
        _, by_centre, _, _ = self._scores(parameters)
        information = (self._design.power(2).T @ by_centre**2).reshape(self._shape)
        # Only the sum of the two parts is in the likelihood. The shared part follows the networks that show
        # most, since one floor alone cannot tell a strong effect from a narrow spread of valuations.
        own = own.reshape(self._shape)
        weights = information + 1e-9
        shift = (weights * own).sum(axis=0) / weights.sum(axis=0)
        return shared + shift, own - shift, information

    def _loss(self, steps: Floats) -> tuple[float, Floats]:
        departure = steps * self._unit
        log_likelihood, by_centre, by_wanted, by_sigma = self._scores(self._prior_mean + departure)
        by_column = self._design.T @ by_centre
        cells = self._ends[0]
        gradient = np.concatenate(
            [
                np.bincount(self._cell, by_centre, cells),
                np.bincount(self._cell, by_wanted, cells),
                np.bincount(self._network, by_sigma, self._shape[0]),
                by_column.reshape(self._shape).sum(axis=0),
                by_column,
            ]
        )
        loss = self._precision @ departure**2 / 2 - log_likelihood
        return float(loss), (self._precision * departure - gradient) * self._unit

    def _scores(self, parameters: Floats) -> tuple[float, Floats, Floats, Floats]:
        """Return the log likelihood, and each observation's slopes by its centre, logit and log sigma."""
        centres, logits, log_sigmas, shared, own = np.split(parameters, self._ends)
        centre = centres[self._cell] + self._design @ (own.reshape(self._shape) + shared).ravel()
        wanted = expit(logits)[self._cell]
        sigma = np.exp(np.clip(log_sigmas, -4, 2))[self._network]
        low = (self._log_low - centre) / sigma
        high = (self._log_high - centre) / sigma
        at_low = np.exp(-(low**2) / 2) / np.sqrt(2 * np.pi)
        at_high = np.exp(-(high**2) / 2) / np.sqrt(2 * np.pi)

        exact = self._is_exact
        inside = np.where(exact, at_low / sigma, ndtr(-low) - ndtr(-high))
        unwanted = ~self._has_low
        likelihood = wanted * inside + (1 - wanted) * unwanted + 1e-12
        by_centre = np.where(exact, inside * low, at_low - at_high) / sigma
        by_sigma = np.where(exact, inside * (low**2 - 1), at_low * low - at_high * high)
        weight = wanted / likelihood
        by_wanted = weight * (1 - wanted) * (inside - unwanted)
        return float(np.log(likelihood).sum()), weight * by_centre, by_wanted, weight * by_sigma
