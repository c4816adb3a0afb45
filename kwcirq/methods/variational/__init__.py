"""Circuits whose angles and layout are fitted numerically. docs/variational.md has the design."""
