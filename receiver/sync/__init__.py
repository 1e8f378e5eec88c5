"""Samples to the symbols of frames. `interface.py` has the shapes."""
