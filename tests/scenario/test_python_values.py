from decimal import Decimal
from fractions import Fraction

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest

import wfstream as wf

PAPER = wf.load_scenario("synthetic")


@pytest.mark.parametrize(
    "price", [np.float64(0.1), np.float32(0.1), np.array(0.1), Decimal("0.1"), Fraction(1, 10)], ids=repr
)
def test_any_kind_of_number_is_a_price_inside_a_line(price):
    (line,) = PAPER.replace(waterfall=[wf.Line(np.str_("high"), price)]).waterfall
    assert (line, type(line.buyer), type(line.price)) == (wf.Line("high", 0.1), str, float)


@pytest.mark.parametrize(
    "prices", [range(1, 4), np.arange(1, 4), pd.Series([1, 2, 3]), pd.Index([1, 2, 3]), pl.Series([1, 2, 3])]
)
def test_any_kind_of_sequence_is_a_list(prices):
    assert PAPER.replace(prices=prices).grid == (1.0, 2.0, 3.0)


def test_numpy_names_and_values_inside_our_own_tables_are_taken():
    high = msgspec.structs.replace(PAPER.networks["high"], fee=np.float64(0.25))
    varied = PAPER.replace(networks={np.str_("new"): high}, seed=np.int64(3))
    assert varied.to_dict()["networks"]["new"] == PAPER.to_dict()["networks"]["high"] | {"fee": 0.25}


def test_a_scenario_built_directly_from_numpy_values_runs_and_is_saved():
    built = wf.Scenario(prices=np.array([0.25, 0.5]), networks=PAPER.networks, requests=np.int64(20))
    plain = wf.Scenario(prices=(0.25, 0.5), networks=PAPER.networks, requests=20)
    wf.save_scenario(built, "built.toml")
    assert wf.load_scenario("built.toml") == wf.load_scenario(built) == built.replace() == plain
    assert wf.run(built, "fixed:lines=high@0.5", log="run.jsonl").requests == 20


def test_a_bad_numpy_value_is_refused_by_its_key():
    with pytest.raises(wf.InputError, match="waterfall: 'high' is offered the price nan"):
        PAPER.replace(waterfall=[wf.Line("high", np.float64("nan"))])
