"""A channel in physical units: `scene.py` has the geometry, and `channel.py` carries samples."""
