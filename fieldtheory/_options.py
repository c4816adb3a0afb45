"""Option values. Imports nothing heavy: the argument parsers read it."""

BOUNDARIES = ("periodic", "antiperiodic", "dirichlet")
GRIDS = ("balanced", "paper")
DEFAULT_INFIDELITY = 1e-2
