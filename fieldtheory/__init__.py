"""Vacua of (1+1)D lattice scalar fields, prepared with kwcirq."""

import lazy_loader

# The public names are those of __init__.pyi. They load on first use, so that `--help` does not
# wait for Cirq to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
