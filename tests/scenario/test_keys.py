"""Whatever serves or scores a scenario names each of its keys, so that it ignores none in silence."""

import pytest

import wfstream as wf
from wfstream.engines.compiled_engine import COMPILED_KEYS
from wfstream.scenario.keys import KeySupport, all_keys
from wfstream.scores.truth.tables import FORMULA_KEYS


@pytest.mark.parametrize("keys", [COMPILED_KEYS, FORMULA_KEYS], ids=["compiled", "formulas"])
def test_each_key_is_either_supported_or_refused(keys):
    assert sorted([*keys.supported, *keys.refused]) == sorted(all_keys())


def test_a_key_that_is_not_listed_is_refused_wherever_it_is_set():
    support = KeySupport(all_keys() - {"Override.show_rate"}, {})
    plain = wf.load_scenario("synthetic").replace(slots={"top": {"networks": {"high": {"bid_rate": 0.5}}}})
    assert support.why_not(plain) is None
    unlisted = plain.replace(slots={"top": {"networks": {"high": {"show_rate": 0.5}}}})
    assert support.why_not(unlisted) == "Override.show_rate is not supported"
