"""Channels from a NumPy or MATLAB file: `reading` checks one, and `replay` plays it."""
