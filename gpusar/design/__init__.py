"""Radar systems as data, and the relations that say what each can do."""
