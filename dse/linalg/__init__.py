"""Sparse least squares on a fixed pattern."""
