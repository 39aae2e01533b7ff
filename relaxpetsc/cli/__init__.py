"""The command line: arguments, progress and signals, over the public API."""
