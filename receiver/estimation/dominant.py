"""The paper's choice of phases, s_opt, extended to groups and to a direct path."""

import numpy as np

from irs_link import Feedback
from irs_link.arrays import Complex
from irs_link.surface.grouping import Grouping
from receiver.estimation.parkron.factorise import dominant_phases


def dominant_feedback(groups: Grouping, cascaded: Complex, direct: Complex | None) -> Feedback:
    """From the (M, Q, groups) channel. The direct path counts as one more element, held at 1."""
    if direct is None:
        phases = dominant_phases(cascaded.reshape(-1, groups.count))
    else:
        phases = dominant_phases(np.dstack([cascaded, direct]).reshape(-1, groups.count + 1))
        phases = phases[:-1] * phases[-1].conjugate()
    return Feedback(groups.copy_to_elements(phases))
