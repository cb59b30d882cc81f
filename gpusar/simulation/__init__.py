"""Echoes from time-domain geometry.

The simulator is the focusers' judge, so it takes only the plain values of the model and shares no formula
with them: it interpolates the orbit and finds the ground by its own methods.
"""
