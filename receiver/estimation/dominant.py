"""The paper's choice of phases, s_opt, extended to groups and to a direct path."""

import numpy as np

from irs_link.arrays import Complex
from irs_link.surface.grouping import Grouping
from receiver.estimation.band.parts import band_of, in_parts
from receiver.estimation.parkron.factorise import dominant_phases
from receiver.linalg import peak
from receiver.results import Estimate, Suggestion

_MOST_PARTS = 48


def dominant_feedback(groups: Grouping, cascaded: Complex, direct: Complex | None) -> Suggestion:
    """From the (M, Q, groups) channel. The direct path counts as one more element, held at 1."""
    if direct is None:
        phases = dominant_phases(cascaded.reshape(-1, groups.count))
    else:
        phases = dominant_phases(np.dstack([cascaded, direct]).reshape(-1, groups.count + 1))
        phases = phases[:-1] * phases[-1].conjugate()
    return Suggestion(groups.copy_to_elements(phases))


def dominant_for(groups: Grouping, estimate: Estimate) -> Suggestion:
    """The same for a whole estimate, at any scale. The parts of a band count as more antennas."""
    estimate.require_shape((*np.shape(estimate.cascaded)[:2], groups.count * groups.size))
    band = in_parts(band_of(estimate), _MOST_PARTS)
    cascaded = groups.sum_over_groups(np.concatenate(band.cascaded))
    direct = None if band.direct is None else np.concatenate(band.direct)
    unit = 1 / (peak(cascaded) or 1.0)
    return dominant_feedback(groups, cascaded * unit, None if direct is None else direct * unit)
