"""Solvers of one area's conic problem."""
