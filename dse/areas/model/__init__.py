"""An area's side of questioning the model: wrong switches and parameters, and misjudged σ."""
