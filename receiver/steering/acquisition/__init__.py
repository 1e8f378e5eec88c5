"""Beam training for a fast surface, while there is no lock and until trainings can be trusted."""
