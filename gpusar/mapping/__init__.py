"""From the radar's coordinates to a map, over the ellipsoid or over terrain."""
