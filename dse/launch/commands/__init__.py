"""One module for each command. Its `main(args)` does the work and returns the exit code."""
