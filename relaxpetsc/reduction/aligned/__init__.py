"""The aligned model: snapshots as curves, registered to each other, compressed, and interpolated."""
