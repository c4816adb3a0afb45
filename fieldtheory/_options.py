"""Option values. Imports nothing heavy: the argument parsers read it."""

BOUNDARIES = ("periodic", "antiperiodic", "dirichlet")
GRIDS = ("balanced", "paper")
BACKGROUNDS = ("evolved", "initial", "nothing")
