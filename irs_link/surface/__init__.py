"""The surface: the states that it can take, its groups, and its steering vectors."""
