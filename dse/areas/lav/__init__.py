"""An area's side of the prox-linear least-absolute-value estimator."""
