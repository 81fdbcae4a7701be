"""Distributed robust state estimation for power grids."""
