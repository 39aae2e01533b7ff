"""The command line: arguments, case files, progress and signals."""
