"""Sends a file over the link: its packets, and both ends."""
