"""Searches for the surface's best state that see one measurement for each pattern."""
