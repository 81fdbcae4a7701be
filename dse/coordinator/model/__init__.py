"""The coordinator's side of questioning the model."""
