"""Focusing algorithms. Each builds a plan of float64 tables, which any backend can run.

Throughout, phases are in turns, delays in range samples and range frequencies in cycles a sample.
"""
