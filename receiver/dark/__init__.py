"""Steers a fast surface while the front end has no lock, and until trainings can be trusted."""
