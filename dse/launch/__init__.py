"""The command line, launcher detection, and the guard that ends every rank together."""
