"""Steers the surface of a link that is not ours, and compares searches. See docs/steering.md."""
