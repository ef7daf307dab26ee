"""Runs and sweeps on disk, in the layout that docs/storage.md describes."""
