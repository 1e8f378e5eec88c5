"""Tells independent draws from a time series.

Draws may come in any order, so neighbouring steps are no more alike than any other two. What all
steps share, such as a static G or a line of sight, is in both figures and drops out.
"""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real

_FEWEST_STEPS = 16
# The first steps of a part of the channel are evidence enough, and keep a large file quick.
_MOST_STEPS, _MOST_ANTENNAS, _MOST_ELEMENTS = 256, 4, 32
# A few paths with fast Doppler can look unrelated at one lag by chance.
_LAGS = (1, 2, 3)
# Less than this is rounding in single precision.
_LEAST_CHANGE = 1e-10
# A series has a plain likeness, or a slight one that is many standard errors from none.
_PLAIN, _SLIGHT, _STANDARD_ERRORS = 0.5, 0.1, 4


class Succession(NamedTuple):
    independent: bool
    reason: str


def judge_succession(arrays: dict[str, Complex]) -> Succession:
    """From G and H, or R, and any D, with their steps first. In doubt it is a time series."""
    if max(map(len, arrays.values())) < _FEWEST_STEPS:
        return Succession(False, "as they are too few to tell")
    for steps in (_cascade(arrays), *([arrays["D"][:_MOST_STEPS]] if "D" in arrays else [])):
        products = _inner_products(steps)
        if len(products) <= max(_LAGS):
            continue
        # The first follows a steady phase turn, and the second ignores any common phase.
        measures = [pairs for pairs in (products, np.abs(products) ** 2) if _changes(pairs)]
        if any(map(_order_matters, measures)):
            return Succession(False, "as each follows from the last")
        if measures:
            return Succession(True, "as neighbours are no more alike than any two")
    return Succession(False, "as they hardly change")


def _cascade(arrays: dict[str, Complex]) -> Complex:
    steps, antennas = slice(_MOST_STEPS), slice(_MOST_ANTENNAS)
    if "R" in arrays:
        cascaded = arrays["R"][steps, antennas, antennas]
        return cascaded[..., :: -(-cascaded.shape[-1] // _MOST_ELEMENTS)]
    elements = slice(None, None, -(-arrays["G"].shape[-1] // _MOST_ELEMENTS))
    ue_link = arrays["H"][steps, elements, antennas].swapaxes(1, 2)
    return arrays["G"][steps, antennas, None, elements] * ue_link[:, None]


def _inner_products(steps: Complex) -> Complex:
    """Of all pairs, at unit length so that shadowing lets no step outweigh the rest."""
    rows = steps.reshape(len(steps), -1)
    lengths = np.linalg.norm(rows, axis=1)
    units = rows[lengths > 0] / lengths[lengths > 0, None]
    products: Complex = units @ units.conj().T
    return products


def _changes(pairs: Complex | Real) -> bool:
    return bool(1 - abs(pairs.mean()) > _LEAST_CHANGE)


def _order_matters(pairs: Complex | Real) -> bool:
    any_two = pairs[~np.eye(len(pairs), dtype=bool)]
    usual = abs(any_two.mean())
    for lag in _LAGS:
        neighbours = pairs.diagonal(lag)
        # 0 for draws, and 1 for steps that are equal. For Rayleigh fading it is ρ, or ρ².
        likeness = (abs(neighbours.mean()) - usual) / (1 - usual)
        error = any_two.std() / (1 - usual) / len(neighbours) ** 0.5
        significant = abs(likeness) > max(_SLIGHT, _STANDARD_ERRORS * error)
        if significant or (lag == 1 and likeness > _PLAIN):
            return True
    return False
