"""The qsim, exact and sampled engines."""
