"""The enhanced estimator: a few paths off the grid, with least squares as a safety net."""
