"""What makes one request worth more than another: its features, and the hidden cycle of demand."""

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.scenario.model import Scenario
from wfstream.streams import uniform_draws

_DECIMALS = 6  # of a number in the log. The rounded one is the one that scales demand


def draw_features(scenario: Scenario, requests: Ints) -> Floats:
    """Draw a row for each feature: a category's index into its values, or the number itself."""
    features = np.empty((len(scenario.features), len(requests)))
    for row, (name, feature) in zip(features, scenario.features.items(), strict=True):
        draws = uniform_draws(requests, scenario.seed, "feature", name)
        if feature.values is None:
            from scipy.special import ndtri

            row[:] = np.round(ndtri(draws), _DECIMALS)
        else:
            row[:] = np.searchsorted(np.cumsum(feature.shares)[:-1], draws)
    return features


def demand_scales(scenario: Scenario, requests: Ints, features: Floats) -> Floats:
    """Work out what multiplies each network's valuation of each request, as [networks, requests]."""
    scales = np.ones((len(scenario.networks), len(requests)))
    if cycle := scenario.traffic.cycle:
        scales *= np.exp(cycle.amplitude * np.sin(2 * np.pi * (requests % cycle.requests) / cycle.requests))
    for row, feature in zip(features, scenario.features.values(), strict=True):
        if feature.values is None:
            scales *= np.exp(np.outer([feature.effect_on(name) for name in scenario.networks], row))
        elif feature.moves_demand:
            scales *= np.array([feature.scales_of(name) for name in scenario.networks])[:, row.astype(int)]
        np.minimum(scales, caps.PRICE, out=scales)  # many large factors would overflow
    return scales


def named_features(scenario: Scenario, features: Floats) -> list[dict[str, str | float]]:
    """Turn rows of drawn features into each request's `Request.features`."""
    columns = [
        row.tolist() if feature.values is None else [feature.values[at] for at in row.astype(int).tolist()]
        for row, feature in zip(features, scenario.features.values(), strict=True)
    ]
    names = tuple(scenario.features)
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]
