"""The classical baselines, which run in one piece."""
