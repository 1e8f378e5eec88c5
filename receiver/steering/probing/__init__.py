"""Steers a slow surface from the blocks themselves, while the payload flows."""
