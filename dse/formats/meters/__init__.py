"""Measurement tables, read into `Measurements`."""
