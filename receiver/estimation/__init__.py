"""Stage 1: a frame's training to the cascaded channel. `interface.py` has the shapes."""
