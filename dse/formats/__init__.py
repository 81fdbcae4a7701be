"""Users' files, read into per-unit records and written back."""
