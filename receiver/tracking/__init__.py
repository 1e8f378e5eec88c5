"""Stage 2: blocks to their channels and bits. `interface.py` has the shapes."""
