"""An area's side of least squares on the exact AC model."""
