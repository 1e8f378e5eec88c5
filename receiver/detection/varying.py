"""Exact soft detection where W and the noise change from symbol to symbol.

Each of the T symbols is in one of S states of noise, such as outside a burst and inside one. In
every state the noise is independent between the M rows of `samples` (M, T). `channel` is
(M, Q, T). The first symbols are the (Q, Tp) `pilots`, and the others any of the (H, Q) `vectors`.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from receiver.detection.soft_detect import LLR_LIMIT, decay
from receiver.linalg import power

_NEGLIGIBLE = 1e-7


@kernel
def weigh_vectors(
    samples: Complex, channel: Complex, variances: Real, pilots: Complex, vectors: Complex
) -> tuple[Real, Real]:
    """The posteriors (S, H, T) in each state, and the states' log-likelihoods (S, T).

    `variances` is (S, M, T). For a pilot, all vectors stand for the one that was sent.
    """
    antennas, streams, length = channel.shape
    states, count = len(variances), len(vectors)
    weights, precisions = np.zeros((states, count, length)), 1.0 / variances
    miss, evidence = np.empty(length, np.complex128), np.empty((states, length))
    for h in range(count):
        for m in range(antennas):
            for t in range(length):
                miss[t] = samples[m, t]
            for q in range(streams):
                sent = vectors[h, q]
                for t in range(length):
                    miss[t] -= channel[m, q, t] * sent
                for t in range(pilots.shape[1]):
                    miss[t] -= channel[m, q, t] * (pilots[q, t] - sent)
            for s in range(states):
                for t in range(length):
                    weights[s, h, t] += power(miss[t]) * precisions[s, m, t]
    least, total = np.empty(length), np.empty(length)
    for s in range(states):
        least.fill(np.inf)
        total.fill(0)
        for h in range(count):
            for t in range(length):
                least[t] = weights[s, h, t] if weights[s, h, t] < least[t] else least[t]
        for h in range(count):
            for t in range(length):
                weights[s, h, t] = decay(weights[s, h, t] - least[t])
                total[t] += weights[s, h, t]
        for t in range(length):
            evidence[s, t], total[t] = math.log(total[t] / count) - least[t], 1.0 / total[t]
            for m in range(antennas):
                evidence[s, t] += math.log(precisions[s, m, t])
        for h in range(count):
            for t in range(length):
                weights[s, h, t] *= total[t]
    return weights, evidence


@kernel
def expectations(
    samples: Complex,
    channel: Complex,
    weights: Real,
    chances: Real,
    pilots: Complex,
    vectors: Complex,
) -> tuple[Complex, Complex, Complex]:
    """E[x] (S, T, Q), E[x·xᴴ] (S, T, Q, Q), and Σ E[r·rᴴ] (S, M, M) of the residuals r.

    All are weighted by the states' `chances` (S, T).
    """
    antennas, streams, length = channel.shape
    states = len(weights)
    means = np.zeros((states, length, streams), np.complex128)
    moments = np.zeros((states, length, streams, streams), np.complex128)
    scatter = np.zeros((states, antennas, antennas), np.complex128)
    sent, miss = np.empty(streams, np.complex128), np.empty(antennas, np.complex128)
    for s in range(states):
        for t in range(length):
            known = t < pilots.shape[1]
            for h in range(1 if known or chances[s, t] < _NEGLIGIBLE else len(vectors)):
                share = chances[s, t] * (1.0 if known else weights[s, h, t])
                if share < _NEGLIGIBLE:
                    continue
                for q in range(streams):
                    sent[q] = pilots[q, t] if known else vectors[h, q]
                for q in range(streams):
                    means[s, t, q] += share * sent[q]
                    for other in range(streams):
                        moments[s, t, q, other] += share * sent[q] * sent[other].conjugate()
                for m in range(antennas):
                    miss[m] = samples[m, t]
                    for q in range(streams):
                        miss[m] -= channel[m, q, t] * sent[q]
                for m in range(antennas):
                    for other in range(antennas):
                        scatter[s, m, other] += share * miss[m] * miss[other].conjugate()
    return means, moments, scatter


def bit_llrs(posteriors: Real, labels: Real) -> Real:
    """(T, bits) from (H, T) posteriors, and the vectors' (H, bits) zeros and ones."""
    llrs: Real = np.log((posteriors.T @ (1 - labels)) / (posteriors.T @ labels))
    return llrs.clip(-LLR_LIMIT, LLR_LIMIT)
