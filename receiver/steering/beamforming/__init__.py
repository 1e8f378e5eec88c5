"""An estimate to the surface's phases and the precoder. `interface.py` has the shapes."""
