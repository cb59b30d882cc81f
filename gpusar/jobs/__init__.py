"""Takes a scene through one mode, from conditioning to its last block."""
