"""Utilities that estimate their shared grid without pooling their networks or meters."""
