"""An area's side of the convex relaxation and its consensus."""
