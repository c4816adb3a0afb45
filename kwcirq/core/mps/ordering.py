"""The order of registers along a chain that keeps its bonds small."""

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

# The given order is kept unless another is clearly better. A ring costs the same when folded.
_WORTHWHILE = 0.8


def chain_order(couplings: np.ndarray) -> tuple[int, ...]:
    """An order with little coupling across its cuts, given a symmetric matrix of strengths.

    It is the best of the given order, a greedy one and the spectral one.
    """
    strengths = np.abs(couplings).astype(float)
    np.fill_diagonal(strengths, 0)
    given = np.arange(len(strengths))

    def crossing(order: np.ndarray) -> float:
        positions = np.argsort(order)
        return float(np.vdot(strengths, np.abs(positions[:, None] - positions)))

    # No order beats one in which every register has its strongest partners nearest.
    bound = float((np.sort(strengths)[:, ::-1] @ (given // 2 + 1)).sum())
    if bound >= _WORTHWHILE * crossing(given):
        return tuple(given.tolist())
    best = min(_greedy(strengths), _spectral(strengths), key=crossing)
    return tuple((best if crossing(best) < _WORTHWHILE * crossing(given) else given).tolist())


def _greedy(strengths: np.ndarray) -> np.ndarray:
    """Next comes the register that adds least to the coupling across the cut."""
    growth, order = strengths.sum(axis=1), []
    attached = np.zeros(len(growth))
    for _ in range(len(growth)):
        order.append(i := int(np.argmin(growth - 2 * attached)))
        attached += strengths[i]
        growth[i] = np.inf
    return np.array(order)


def _spectral(strengths: np.ndarray) -> np.ndarray:
    """Each connected part in turn, sorted by its Fiedler vector."""
    # Couplings this far below the strongest are the rounding noise of an inverse.
    linked = strengths > 1e-9 * strengths.max()
    count, parts = scipy.sparse.csgraph.connected_components(linked, directed=False)
    order = []
    for part in range(count):
        members = np.flatnonzero(parts == part)
        if len(members) > 2:
            laplacian = scipy.sparse.csgraph.laplacian(strengths[np.ix_(members, members)])
            fiedler = scipy.linalg.eigh(laplacian, subset_by_index=(1, 1))[1][:, 0]
            members = members[np.argsort(fiedler, kind="stable")]
        order.append(members)
    return np.concatenate(order)
