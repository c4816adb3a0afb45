"""Reading Cirq JSON that holds our gates. `cirq.to_json` writes it."""

import pathlib
from typing import IO, Any

import cirq

from kwcirq import gates


def json_resolver(cirq_type: str) -> Any:
    """The class for a "cirq_type" of ours, or None: a resolver for `cirq.read_json`.

    Example:
        >>> resolvers = [kwcirq.json_resolver, *cirq.DEFAULT_RESOLVERS]
        >>> cirq.read_json(json_text=cirq.to_json(gates.Toffoli()), resolvers=resolvers)
        kwcirq.gates.Toffoli()
    """
    namespace, _, name = cirq_type.rpartition(".")
    return getattr(gates, name) if namespace == "kwcirq" and name in gates.__all__ else None


def read_json(file: IO | pathlib.Path | str | None = None, *, json_text: str | None = None) -> Any:
    """`cirq.read_json`, knowing our gates as well as Cirq's and Google's.

    Example:
        >>> kwcirq.read_json(json_text=cirq.to_json(gates.Adder(2))) == gates.Adder(2)
        True
    """
    import cirq_google  # noqa: F401  (registers its own resolver)

    resolvers = [json_resolver, *cirq.DEFAULT_RESOLVERS]
    return cirq.read_json(file, json_text=json_text, resolvers=resolvers)
