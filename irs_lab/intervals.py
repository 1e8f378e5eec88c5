"""A 95% interval for an error rate whose errors come in clusters."""

from scipy.special import betaincinv


def proportion_interval(
    mean: float, variance: float, clusters: int, trials: int
) -> tuple[float, float]:
    """Clopper and Pearson's interval at the effective sample size, as Korn and Graubard use it.

    `variance` is that of `mean`, measured between the clusters. Where it says nothing, as with no
    errors at all, each cluster counts as a single trial.
    """
    size = float(clusters)
    if 0 < mean < 1 and variance > 0:
        size = min(max(mean * (1 - mean) / variance, clusters), trials)
    errors = mean * size
    low = betaincinv(errors, size - errors + 1, 0.025) if mean > 0 else 0.0
    high = betaincinv(errors + 1, size - errors, 0.975) if mean < 1 else 1.0
    return float(low), float(high)
