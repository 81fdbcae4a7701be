"""An area's side of identifying bad readings, and the buses that they leave in doubt."""
