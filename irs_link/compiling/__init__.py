"""How `jit.kernel` caches and links compiled code."""
