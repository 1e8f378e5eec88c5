"""The tracking stage."""
