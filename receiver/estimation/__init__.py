"""The estimation stage."""
