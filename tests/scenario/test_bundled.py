"""The three bundled iPinYou scenarios describe one market. These checks need none of the real data."""

import numpy as np
import pytest

import wfstream as wf
from wfstream.display.run_series import true_demand


def test_ipinyou_is_the_busiest_slot_of_multi_slot():
    single = wf.load_scenario("ipinyou")
    multiple = wf.load_scenario("multi-slot")
    prices = np.linspace(0, 1, 101)
    alone = true_demand(single, single.slot_names[0], 0, prices)
    among_others = true_demand(multiple, multiple.slot_names[0], 0, prices)
    assert single.grid == multiple.grid
    assert {buyer: pytest.approx(chances) for buyer, chances in alone.items()} == among_others


def test_multi_slot_lists_its_twenty_slots_busiest_first():
    shares = list(wf.load_scenario("multi-slot").slot_shares)
    assert len(shares) == 20
    assert shares == sorted(shares, reverse=True)


def test_aggregated_is_ipinyou_behind_two_aggregators():
    direct = wf.load_scenario("ipinyou")
    groups = {"large": {"members": direct.buyers[:6]}, "small": {"members": direct.buyers[6:]}}
    assert wf.load_scenario("aggregated") == direct.replace(name="aggregated", aggregators=groups)
