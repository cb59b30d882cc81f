"""Bytes to model and back, one module a format. No signal processing."""
