"""Checks on an installation: which backend to trust, how well they agree, and how fast they are."""
