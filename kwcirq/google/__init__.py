"""Compilation for Google's processors: lower, place, route, schedule, synthesise."""
