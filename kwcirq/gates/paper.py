"""The formulas of arXiv:2109.10918 as SymPy expressions: bounds and fits, not counts.

For the counts of a real circuit, see `Preparation.resources`.

Symbols:
    N: The number of dimensions.
    k: The width of a register.
    r: The shear's fraction bits.
    b: The width of the angle register.
    d: The degree of the angle's polynomial in the square of its argument.
    j: The level of the recursion, which is the number of qubits already set.
    sigma: The standard deviation of a register, in grid steps.
    fit_a, fit_b: The constants of the paper's fidelity fit.
"""

import sympy

from kwcirq.core import checks

__all__ = [
    "N",
    "angle_rotation_cnots",
    "b",
    "constant_multiplication_cnots",
    "corrected_fidelity",
    "crossover",
    "d",
    "fidelity_fit",
    "fit_a",
    "fit_b",
    "fraction_bits",
    "generic_cnots",
    "j",
    "k",
    "odd_angle_ancillas",
    "odd_angle_cnots",
    "piecewise_angle_ancillas",
    "piecewise_angle_cnots",
    "r",
    "real_cnots",
    "shear_ancillas",
    "shear_cnots",
    "sigma",
    "symmetric_cnots",
]

# Not declared integers, so that solvers return the real point where two curves cross.
N, k, r, b, d, j, sigma = sympy.symbols("N k r b d j sigma", positive=True)
fit_a, fit_b = sympy.symbols("fit_a fit_b", real=True)

# Preparing k qubits with no regard to structure. For a whole state, substitute N k for k.
generic_cnots = 2 ** (k + 1) - 2 * k
real_cnots = 2**k - 2
symmetric_cnots = sympy.Piecewise((0, sympy.Eq(k, 1)), (2 ** (k - 1) + k - 3, True))

# The shear. The paper's r fails below N = 3, where its authors take r = k.
fraction_bits = sympy.Piecewise((k, N <= 2), (k - 1 + sympy.ceiling(sympy.log(N - 1, 2)), True))
constant_multiplication_cnots = 8 * (k**2 + r**2 + 2 * k * r + 3 * k + 3 * r - 2) + 2 * r
shear_cnots = (N**2 - N) * (4 * k**2 + 8 * r**2 + 8 * k * r + 26 * r + 11 * k - 8)
shear_ancillas = 2 * r + 1

# One evaluation of one level's angle; uncomputing it costs as much again. The ancillas exclude
# the angle register. The piecewise count omits a term that the paper gives only as O(j).
_products = 11 * (4 * b * j - 2 * j**2 + d * b**2)
_saved_if_linear = sympy.Piecewise((11 * b**2 + 34 * b + 10, sympy.Eq(d, 1)), (0, True))
odd_angle_cnots = _products - 3 * b**2 - 13 * j + (32 * d + 39) * b + 10 * d - 56
odd_angle_ancillas = (d + 1) * b + d + 2
piecewise_angle_cnots = _products + (34 * d + 90) * b - 7 * j + 10 * d - 76 - _saved_if_linear
piecewise_angle_ancillas = 3 + b + d * (b + 1) + (j + 2)
angle_rotation_cnots = 2 * b

# The arithmetic shear's fidelity. The paper's fit falls as N / sigma. Rounding adds a variance of
# 1/12 to each of the N - 1 sheared rows, which gives N / sigma^2 and has nothing to fit.
fidelity_fit = sympy.exp(2 * N * fit_b / sigma**2) * (1 - sympy.erf(fit_a / sigma)) ** (2 * N)
corrected_fidelity = sympy.exp(-(N - 1) / (48 * sigma**2))


def crossover(
    challenger: sympy.Expr, incumbent: sympy.Expr, symbol: sympy.Symbol, *, up_to: int = 64
) -> int:
    """The least whole value of `symbol` from which `challenger` stays below `incumbent`.

    Values from 1 to `up_to` are tried, so steps such as that in `fraction_bits` are no obstacle.

    Example:
        >>> k = kwcirq.paper.k
        >>> kwcirq.paper.crossover(10 * k**2, kwcirq.paper.real_cnots, k)
        10
    """
    gap = sympy.sympify(incumbent - challenger, strict=True)
    if unknown := gap.free_symbols - {symbol}:
        raise ValueError(f"Substitute a value for {', '.join(sorted(map(str, unknown)))} first.")
    values = range(checks.whole("up_to", up_to, 1, 10_000), 0, -1)
    last_loss = next((value for value in values if gap.subs(symbol, value) <= 0), 0)
    if last_loss == up_to:
        raise ValueError(f"The challenger is not ahead at {symbol} = {up_to}; try a larger up_to.")
    return last_loss + 1
