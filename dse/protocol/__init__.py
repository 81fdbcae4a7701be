"""Every step that the coordinator can ask of an area, with its request and its reply."""
