"""Frozen values and their geometry. Nothing here imports from the rest of the package."""
