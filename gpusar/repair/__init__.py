"""Mends what real archives hold, whatever their format. Each repair adds a note."""
