"""The coordinator's side of the convex relaxation: consensus ADMM."""
