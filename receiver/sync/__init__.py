"""The sync stage."""
