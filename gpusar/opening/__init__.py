"""From a path to raw echoes: what it is, who reads it, and what the user changes."""
