"""Writes images and layers in the formats that other programs open."""
