"""From complex pixels to power, in the radar's coordinates: looks, calibration, speckle filters and pictures."""
