"""Reversible integer and fixed-point arithmetic."""
