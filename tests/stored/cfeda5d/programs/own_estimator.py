"""Compare a channel estimator of your own with the built-in ones.

python examples/own_estimator.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np

from irs_lab.studies import METHODS, Method, Study, grid, run_study
from irs_lab.studies.plots import save_figure, sweep_panels
from irs_link import LinkConfig
from receiver.least_squares import LeastSquares


class TwoModes:
    """Least squares, cut to the two strongest modes between antenna pairs and elements."""

    def __init__(self, config):
        self.least_squares = LeastSquares(config)

    def estimate(self, samples):
        """(M, T0) training samples in; the (M, Q, N) cascaded channel out."""
        cascaded = self.least_squares.estimate(samples)
        left, values, right = np.linalg.svd(cascaded.reshape(-1, cascaded.shape[-1]))
        return (left[:, :2] * values[:2] @ right[:2]).reshape(cascaded.shape)


out = Path(sys.argv[1] if len(sys.argv) > 1 else "own-estimator-results")
receivers = {"two modes": Method(TwoModes)} | {n: METHODS[n] for n in ("ls", "paper", "bound")}
study = Study(LinkConfig.load(), grid({"channel.snr_db": [0, 10, 20]}), receivers, runs=200)
rows = run_study(study, out)
save_figure(out / "sweep.png", sweep_panels(rows, study.keys))
for row in rows:
    print(
        f"{row['channel.snr_db']:4.0f} dB  {row['receiver']:10} {row['nmse_cascaded_db']:6.1f} dB"
    )
