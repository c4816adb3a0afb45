import math
from fractions import Fraction

import pytest
from circuits import assert_permutes, run_bits, signed
from hypothesis import given
from hypothesis import strategies as st

from kwcirq import gates


@pytest.mark.parametrize("constant", [0, 0.25, 0.8, 1, -1, -0.3, 1.75, -2.6, 5])
@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize(("is_signed", "half"), [(True, True), (True, False), (False, False)])
def test_constant_multiplier(constant, bits, is_signed, half):
    def expected(n, t):
        x = (signed(n, bits) if is_signed else n) + Fraction(half, 2)
        return n, t + math.floor(round(4 * constant) * x)

    options = {"fraction_bits": 2, "signed": is_signed, "half_integer": half}
    assert_permutes(gates.ConstantMultiplier(constant, bits, 5, **options), expected)


@given(st.floats(-9, 9), st.integers(1, 8), st.integers(0, 8), st.integers(0, 255), st.integers())
def test_wide_constant_multiplier(constant, k, r, n, t):
    n %= 2**k
    gate = gates.ConstantMultiplier(constant, k, k + r, fraction_bits=r, half_integer=True)
    product = math.floor(round(Fraction(constant) * 2**r) * (signed(n, k) + Fraction(1, 2)))
    assert run_bits(gate, n, t) == (n, (t + product) % 2 ** (k + r))


@pytest.mark.parametrize(("left", "right", "target"), [(1, 1, 1), (2, 2, 4), (3, 2, 3), (2, 3, 5)])
def test_whole_products(left, right, target):
    assert_permutes(gates.Multiplier(left, right, target), lambda a, b, t: (a, b, t + a * b))
    gate = gates.Multiplier(left, right, target, signed=True)
    assert_permutes(gate, lambda a, b, t: (a, b, t + signed(a, left) * b))
    assert_permutes(gates.Squarer(left, target), lambda a, t: (a, t + a * a))


@pytest.mark.parametrize("shift", [1, 2, 3, 6])
def test_truncated_products(shift):
    def product(a, b):
        return sum((a & 1 << i) * b // 2**shift for i in range(3))

    gate = gates.Multiplier(3, 3, 3, shift=shift)
    assert_permutes(gate, lambda a, b, t: (a, b, t + product(a, b)))
    assert_permutes(gates.Squarer(3, 4, shift=shift), lambda a, t: (a, t + product(a, a)))


@given(st.integers(-128, 127), st.integers(0, 255))
def test_fractions_multiply_to_within_a_unit_a_bit(a, b):
    *_, product = run_bits(gates.Multiplier(8, 8, 9, shift=8, signed=True), a, b, 0)
    assert abs(signed(product, 9) - a * b / 256) < 8
