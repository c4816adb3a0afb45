"""Time evolution of a chain of registers."""
