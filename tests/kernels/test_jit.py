"""Compiling, and choosing kernels by type."""

import gc
from typing import NamedTuple

import numba
import numpy as np
import pytest

from wfstream.kernels.jit import announce_first_compile, bind, generic, inline_kernel, kernel, type_of

TABLE = np.arange(12.0).reshape(3, 4)
LAYOUTS = [TABLE, np.asfortranarray(TABLE), TABLE[:, ::2], TABLE.T, np.broadcast_to(TABLE, (3, 4))]


class Square(NamedTuple):
    side: float


class Circle(NamedTuple):
    radius: float


@generic
def area(shape):
    raise NotImplementedError


@area.register(Square)
@inline_kernel
def _square(shape):
    return shape.side**2


@area.register(Circle)
@inline_kernel
def _circle(shape):
    return np.pi * shape.radius**2


@kernel
def twice_the_area(shape):
    return 2 * area(shape)


@kernel
def corner(table):
    return table[1, 1]


def test_the_type_of_a_tuple_chooses_the_kernel():
    assert area(Square(3.0)) == 9
    assert bind(twice_the_area, Square(1.0))(Square(3.0)) == 18
    assert bind(twice_the_area, Circle(1.0))(Circle(3.0)) == 18 * np.pi


def test_literal_arguments_share_one_compiled_copy():
    @kernel
    def doubled(value):
        return 2 * value

    @kernel
    def total():
        return doubled(1) + doubled(2)

    total._cache = numba.core.caching.NullCache()
    assert total() == 6
    assert doubled._for_kernels.signatures == [(numba.int64,)]


def test_the_garbage_collector_runs_again_after_a_failed_compilation():
    with pytest.raises(numba.TypingError):
        corner(1.0)
    assert gc.isenabled()


def test_remembered_types_are_numbas_own():
    records = [np.zeros(1, [("a", kind)])[0] for kind in (float, np.int64)]
    values = [*LAYOUTS, *records, 1, 2**63, True, 1.0, np.int32(1), (1, 2.0), (1, 2), Square(1.0), Square(1)]
    assert [type_of(value) for value in values] == [numba.typeof(value) for value in values]


def test_each_layout_of_an_array_gets_its_own_code():
    assert [bind(corner, table)(table) for table in LAYOUTS] == [table[1, 1] for table in LAYOUTS]


def test_a_kernel_may_not_lie_outside_what_the_cache_key_covers():
    def stray():
        return 1

    stray.__module__ = "wfstream.advice.search"
    with pytest.raises(TypeError, match="WITHOUT_KERNELS"):
        kernel(stray)


def test_compiling_is_announced_once_and_only_for_our_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    messages = []
    announce_first_compile(messages.append)
    assert (numba.njit(lambda: 1)(), len(messages)) == (1, 0)
    assert (kernel(lambda: 2)(), len(messages)) == (2, 1)
    assert (kernel(lambda x: x)(3), len(messages)) == (3, 1)
