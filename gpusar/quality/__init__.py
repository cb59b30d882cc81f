"""Measures images against theory."""
