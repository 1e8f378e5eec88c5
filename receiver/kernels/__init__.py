"""Numba kernels on plain arrays. They check nothing: the blocks that call them do."""
