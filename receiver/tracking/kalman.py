"""Carries the effective channel from block to block.

W is tracked as Γ = Uᴴ·W·V, in the eigenvectors U and V of its expected covariance at either end.
There its entries are nearly independent, so each gets a scalar Kalman filter on the model
Γ_k = ρ·Γ_(k−1) + innovation. A measurement far from the prediction widens the prediction, so a
wrong prior costs no more than having none.
"""

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel
from receiver.linalg import power

# Squared deviations beyond which a prediction counts as wrong.
_SURPRISE = 6.0
UNKNOWN = 1e300


@inlined
def blend(
    measured: complex, error: float, true_error: float, prediction: complex, prior_variance: float
) -> tuple[complex, float]:
    """One entry's new mean and variance."""
    miss = measured - prediction
    if power(miss) > _SURPRISE * (prior_variance + true_error):
        prior_variance = power(miss)
    # Only ratios of variances are formed, since their products could overflow.
    return measured - miss * (1.0 / (1.0 + prior_variance / error)), true_error / (
        1.0 + true_error / prior_variance
    )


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
            prior_variance = memory * last_variance[a, b] + (1.0 - memory) * spread[a, b]
            mean[a, b], variance[a, b] = blend(
                measured[a, b], error, true_error, prediction, prior_variance
            )
