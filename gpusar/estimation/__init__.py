"""Measures from the echoes what their description leaves out."""
