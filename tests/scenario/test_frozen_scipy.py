"""SciPy's distributions, given from Python."""

import numpy as np
import pytest
from scipy import stats

import wfstream as wf
from tests.markets import market, network

PRICES = np.linspace(0.01, 12, 200)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.gamma(2),
        stats.norm(1, 2),
        stats.pareto(1.5),
        stats.uniform(3, 2),
        stats.poisson(3),
        stats.bernoulli(0.3),
    ],
    ids=lambda distribution: distribution.dist.name,
)
def test_a_valuation_becomes_a_table_with_the_same_chances(distribution):
    scenario = market({"a": {"valuation": distribution}})
    assert scenario.networks["a"].acceptance(PRICES[:-1]) == pytest.approx(
        distribution.sf(PRICES[:-1]), abs=0.001
    )
    wf.save_scenario(scenario, "scenario.toml")
    assert wf.load_scenario("scenario.toml") == scenario


def test_one_is_accepted_wherever_a_distribution_is():
    gamma = stats.gamma(2)
    scenario = market({"a": network(), "b": network()}).replace(
        networks={"a": {"valuation": gamma, "latency": gamma}},
        aggregators={"all": {"members": ["b"], "latency": gamma}},
        traffic={"patience": gamma},
        slots={"top": {"networks": {"a": {"valuation": gamma, "latency": gamma}}}},
        changes=[{"at_request": 1, "network": "a", "valuation": gamma}],
    )
    patience = scenario.traffic.patience
    assert np.average(patience.values, weights=patience.weights) == pytest.approx(gamma.mean(), rel=0.001)
    assert scenario.changes[0].valuation == scenario.networks["a"].valuation


@pytest.mark.parametrize(
    ("distribution", "cause"), [(stats.gamma, "not frozen"), (stats.gamma(-1), "no quantiles")]
)
def test_one_that_cannot_be_tabulated_is_refused(distribution, cause):
    with pytest.raises(wf.InputError, match=f"networks.a.valuation: .*{cause}"):
        market({"a": {"valuation": distribution}})
