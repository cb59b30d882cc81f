"""Readers of raw mission data. Each has `find`, which picks its products out of the files of one folder."""
