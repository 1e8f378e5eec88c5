"""Carries the effective channel from block to block.

W is tracked as Γ = Uᴴ·W·V, in the eigenvectors U and V of its expected covariance at either end.
There its entries are nearly independent, so each gets a scalar Kalman filter on the model
Γ_k = ρ·Γ_(k−1) + innovation. A measurement far from the prediction widens the prediction, so a
wrong prior costs no more than having none.
"""

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel
from receiver.linalg import power

# Squared deviations beyond which a prediction counts as wrong.
_SURPRISE = 6.0
UNKNOWN = 1e300


@kernel
def transform(left: Complex, matrix: Complex, right: Complex, spare: Complex, out: Complex) -> None:
    """out = left·matrix·right."""
    rows, cols = matrix.shape
    for a in range(rows):
        for b in range(cols):
            total = 0j
            for k in range(cols):
                total += matrix[a, k] * right[k, b]
            spare[a, b] = total
    for a in range(rows):
        for b in range(cols):
            total = 0j
            for k in range(rows):
                total += left[a, k] * spare[k, b]
            out[a, b] = total


@inlined
def blend(
    measured: complex, error: float, true_error: float, prediction: complex, doubt: float
) -> tuple[complex, float]:
    """One entry's new mean and variance."""
    miss = measured - prediction
    if power(miss) > _SURPRISE * (doubt + true_error):
        doubt = power(miss)
    # Only ratios of variances are formed, since their products could overflow.
    return measured - miss * (1.0 / (1.0 + doubt / error)), true_error / (1.0 + true_error / doubt)


@kernel
def update(
    measured: Complex,
    noise: float,
    fitted: Real,
    informative: Real,
    correlation: complex,
    spread: Real,
    last_mean: Complex,
    last_variance: Real,
    mean: Complex,
    variance: Real,
) -> None:
    """Predict from the last block and blend in `measured`.

    Column b was fitted to symbols of energy `fitted[b]`. Only `informative[b]` of that was known
    for sure, which sets the variance that remains. `spread` is each entry's stationary variance.
    """
    memory = power(correlation)
    for b in range(measured.shape[1]):
        error, true_error = noise / fitted[b], noise / informative[b]
        for a in range(measured.shape[0]):
            prediction = correlation * last_mean[a, b]
            doubt = memory * last_variance[a, b] + (1.0 - memory) * spread[a, b]
            mean[a, b], variance[a, b] = blend(measured[a, b], error, true_error, prediction, doubt)


@kernel
def covariances(components: Complex) -> tuple[Complex, Complex]:
    """Σ C·Cᴴ and Σ Cᴴ·C over (J, M, Q) components."""
    count, antennas, streams = components.shape
    receive = np.zeros((antennas, antennas), np.complex128)
    transmit = np.zeros((streams, streams), np.complex128)
    for j in range(count):
        for m in range(antennas):
            for q in range(streams):
                value = components[j, m, q].conjugate()
                for other in range(antennas):
                    receive[other, m] += components[j, other, q] * value
                for other in range(streams):
                    transmit[q, other] += value * components[j, m, other]
    return receive, transmit
