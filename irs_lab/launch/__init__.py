"""Starts the four processes on this machine, and stops them."""
