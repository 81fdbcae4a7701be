"""Sessions, series and checkpoints: a run from its first scan to its last."""
