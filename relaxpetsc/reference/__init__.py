"""Independent solutions to measure errors against."""
