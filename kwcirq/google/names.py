"""Device and gate names, and the size limit. Imports nothing heavy: argument parsers read it."""

DEVICES = ("sycamore", "weber", "rainbow", "willow_pink")
CALIBRATED_DEVICES = ("weber", "rainbow", "willow_pink")  # these have a noisy virtual machine
GATES = ("syc", "sqrt_iswap", "cz")

MAX_COMPILED_CNOTS = 100_000
MAX_DURATION_NS = 40_000  # the longest circuit, roughly, by Google's guide to its devices
