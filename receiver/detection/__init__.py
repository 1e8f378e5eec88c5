"""Symbols to LLRs and bits, given W; then the bits' way to the payload.

Trackers call these kernels inside their own loops. `soft_detect.py` states the model.
"""
