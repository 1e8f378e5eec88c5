"""What the error in W does to a dense constellation, where some point always lies near."""

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from receiver.detection.soft_detect import LLR_LIMIT
from receiver.linalg import power


@kernel
def absorbed_share(gram: Real, means: Real, moments: Real, antennas: int) -> float:
    """The share of the noise that soft decisions follow: 0 if they are sure, 1 if points blur.

    It is their covariance at the antennas over that of the noise, and so the share of the
    information on W that is missing. Only the dimensions that the streams reach count.
    """
    size, length = means.shape
    spread = 0.0
    for d in range(size):
        for e in range(size):
            covariance = moments[d, e]
            for t in range(length):
                covariance -= means[d, t] * means[e, t]
            spread += gram[d, e] * covariance
    return min(max(spread / (length * min(0.5 * size, antennas)), 0.0), 1.0)


@kernel
def discount_decisions(informative: Real, pilot_symbols: int, absorbed: float) -> None:
    """Lower each energy to that of the pilots which would give W as well as one refit does.

    The absorbed share of the data only repeats the pilots' error. The rest brings its own noise.
    """
    for b in range(len(informative)):
        data = informative[b] - pilot_symbols
        error = (pilot_symbols + absorbed * data) ** 2 / pilot_symbols + (1.0 - absorbed) * data
        informative[b] = informative[b] ** 2 / error


@kernel
def weigh_by_amplitude(
    means: Real, transmit_basis: Complex, variance: Real, noise: float, trust: Real
) -> None:
    """(T,) `trust`: the mean of noise plus error in W·x, over its value for each symbol vector.

    `variance` (blocks, M, Q) is that of W's entries in the basis. Outer points suffer most.
    """
    count, antennas, streams = variance.shape
    mean_noise = noise
    trust.fill(noise)
    for b in range(streams):
        error = 0.0
        for j in range(count):
            for m in range(antennas):
                error += variance[j, m, b] / (count * antennas)
        mean_noise += error
        for t in range(len(trust)):
            along = 0j
            for q in range(streams):
                along += transmit_basis[q, b].conjugate() * complex(
                    means[2 * q, t], means[2 * q + 1, t]
                )
            trust[t] += error * power(along)
    for t in range(len(trust)):
        trust[t] = mean_noise / trust[t]


@kernel
def scale_llrs(llrs: Real, trust: Real) -> None:
    vector_bits = len(llrs) // len(trust)
    for t in range(len(trust)):
        for bit in range(t * vector_bits, (t + 1) * vector_bits):
            llrs[bit] = min(max(llrs[bit] * trust[t], -LLR_LIMIT), LLR_LIMIT)
