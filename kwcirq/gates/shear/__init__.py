"""Gates that correlate registers."""
