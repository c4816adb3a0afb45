"""The choice of route, and how it spends the error budget."""
