"""Network files and objects, each read into a `Network`."""
