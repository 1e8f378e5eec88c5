"""Shows what arrives, with or without lock, and names the likely cause of a poor link.

`levels.py`, `probes.py`, `skew.py` and `wideband.py` measure, `causes.py` judges by the `rules/`,
and `watch.py` runs both beside the link.
"""
