"""Data and kernels that are passed by address."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from wfstream.kernels.jit import bind, compile_for_kernels, kernel
from wfstream.kernels.pointers import Pinned, call_linked, link, link_lazily, pin, unpin


class Account(NamedTuple):
    balance: np.ndarray
    rate: float


@kernel
def add_interest(pinned):
    account, bonus = unpin(pinned)
    account.balance[0] += account.balance[0] * account.rate + bonus


@kernel
def halve(number):
    if number % 2:
        raise ValueError("odd")
    return number // 2


@kernel
def third(number):
    return number / 3


@kernel
def call(linked, number):
    return call_linked(linked, (number,))


def test_a_kernel_works_in_the_pinned_arrays():
    account = Account(np.array([100.0]), 0.5)
    pinned = Pinned((account, 7))
    bind(add_interest, pinned)(pinned.address)
    assert account.balance[0] == 157


@kernel
def read_back(member):
    flags, nothing, empty, last, table = unpin(member)
    return flags, nothing, empty, last, table[1, 0], table.shape


def test_pinned_members_of_every_width_are_read_where_they_lie():
    table = np.arange(12).reshape(3, 4)[:, 1:]
    value = (True, (2.5, False), True, np.int32(-7)), None, (), 2**63 + 1, table
    assert read_back(pin(value)) == (*value[:-1], 5, (3, 3))


@kernel
def call_unless_zero(linked, number):
    return call_linked(linked, (number,)) if number else 0


def test_a_lazy_link_compiles_at_its_first_call_and_raises_what_that_raises():
    assert call_unless_zero(link_lazily(halve, 0), 10) == 5
    broken = link_lazily(third, 0)
    assert call_unless_zero(broken, 0) == 0
    with pytest.raises(TypeError, match="must return an integer"):
        call_unless_zero(broken, 3)


@pytest.mark.parametrize("address", [0, None])
def test_what_is_no_address_raises(address):
    pinned = Pinned((Account(np.ones(1), 0.5), 7))
    with pytest.raises(ValueError, match="not an address"):
        bind(add_interest, pinned)(address)


def test_a_linked_kernel_gives_its_result_and_raises_its_error():
    linked = link(halve, 0)
    assert call(linked, 10) == 5
    with pytest.raises(ValueError, match="odd"):
        call(linked, 3)


def test_a_linked_kernel_is_never_called_with_other_types():
    with pytest.raises(numba.TypingError, match="was linked for"):
        call(link(halve, 0), 1.5)
    with pytest.raises(TypeError, match="must return an integer"):
        link(third, 0)


def test_a_kernel_without_an_address_is_not_linked(monkeypatch):
    library = compile_for_kernels(halve, (numba.int64,)).library
    monkeypatch.setattr(library, "get_pointer_to_function", lambda _: 0)
    with pytest.raises(RuntimeError, match="no address"):
        link(halve, 0)
