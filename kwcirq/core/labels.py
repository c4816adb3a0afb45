"""Arguments that carry labels (a pandas Series or DataFrame, or a dict), put in one order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def default_labels(dimensions: int) -> tuple[str, ...]:
    """x0, x1, ..."""
    return tuple(f"x{i}" for i in range(dimensions))


def labels_of(values: Any) -> list[list[str]]:
    """The labels along each axis, or nothing for a plain array."""
    if isinstance(values, Mapping):
        return [list(map(str, values))]
    return [list(map(str, axis)) for axis in values.axes] if hasattr(values, "iloc") else []


def _numbered(count: int) -> list[str]:
    """The labels that pandas gives an axis that has none."""
    return list(map(str, range(count)))


def shared_labels(axes: Sequence[list[str]]) -> list[str] | None:
    """The labels of the first axis that has any of its own."""
    for axis in axes:
        numbered = _numbered(len(axis))
        # Shuffled numbers refer to an earlier numbered axis, and name nothing.
        if axis != numbered:
            return numbered if axes[0] == numbered and set(axis) == set(numbered) else axis
    return None


def _positions(name: str, found: list[str], wanted: Sequence[str]) -> list[int]:
    """Where each wanted label is among those found. A numbered axis may go by position."""
    if found == list(wanted):
        return list(range(len(found)))
    where = {label: i for i, label in enumerate(found)}
    if len(where) == len(found) and sorted(found) == sorted(wanted):
        return [where[label] for label in wanted]
    if found == _numbered(len(found)):
        return list(range(len(found)))
    missing = [label for label in wanted if label not in where]
    extra = [label for label in found if label not in set(wanted)]
    faults = [f"lacks {missing[0]!r}"] if missing else []
    faults += [f"has {extra[0]!r}, which is not a variable"] if extra else []
    raise ValueError(
        f"The labels of {name} do not match the variables' ({', '.join(wanted[:6])}"
        f"{', ...' * (len(wanted) > 6)}): it {' and '.join(faults) or 'repeats one'}. Give every "
        f"argument the same labels, each once, or pass a plain array to go by position."
    )


def aligned(name: str, values: Any, labels: Sequence[str] | None, axes: Sequence[int]) -> Any:
    """Labelled values as an array with some axes in the order of `labels`. Others pass as they are.

    Raises:
        ValueError: If one of those axes has other labels.
    """
    if not (found := labels_of(values)):
        return values
    try:
        # A list, since a Series or a dict may hold a pair of bounds for each label.
        rows = list(values.values()) if isinstance(values, Mapping) else list(values.to_numpy())
        array = np.array(rows)
    except ValueError:
        raise ValueError(f"{name} must hold real numbers, in rows of equal length.") from None
    for axis in axes:
        if labels is not None and axis < len(found):
            array = array.take(_positions(name, found[axis], labels), axis=axis % len(found))
    return array


def align_all(
    labels: Sequence[str] | None, matrices: Mapping[str, Any], vectors: Mapping[str, Any]
) -> tuple[Sequence[str] | None, dict[str, Any]]:
    """The variables' labels, and each argument in their order.

    Args:
        labels: The user's labels. By default they are those of the first labelled argument. If
            they share none with a matrix's own, they rename its variables in order.
        matrices: The arguments with a row and a column for each variable, by name.
        vectors: Those with a row for each.
    """
    axes = [axis for matrix in matrices.values() for axis in labels_of(matrix)]
    own = shared_labels(axes)
    if labels is None:
        labels = shared_labels(axes + [axis for v in vectors.values() for axis in labels_of(v)[:1]])
    names = None if labels is None else list(map(str, labels))
    renamed = set(own) if own and set(own).isdisjoint(names or ()) else set()

    def in_order(name: str, values: Any) -> Any:
        by_old_names = any(renamed.intersection(axis) for axis in labels_of(values))
        along = (0, 1) if name in matrices else (0,)
        return aligned(name, values, own if by_old_names else names, along)

    return labels, {name: in_order(name, v) for name, v in {**matrices, **vectors}.items()}
