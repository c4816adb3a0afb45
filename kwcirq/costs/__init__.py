"""Counts of the emitted circuits, and the paper's formulas."""
