"""The papers' other methods and the classical baselines."""
