"""What takes the place of each narrowband stage on an OFDM link."""

from collections.abc import Callable
from typing import Any

from irs_link import LinkConfig
from receiver.beamforming.aged import AgedBeamformer
from receiver.beamforming.baselines import DominantBeamformer
from receiver.beamforming.greatest import MaxPowerBeamformer, MaxRateBeamformer
from receiver.estimation.krf import Krf
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron.estimator import Parkron
from receiver.estimation.paths.estimator import PathEstimator
from receiver.wideband.baselines import WideKrf, WideLeastSquares
from receiver.wideband.beamformers import (
    WideAgedBeamformer,
    WideDominantBeamformer,
    WideMaxPowerBeamformer,
    WideMaxRateBeamformer,
)
from receiver.wideband.narrowband import BySubcarrier
from receiver.wideband.paths import WidePathEstimator

_COUNTERPARTS: dict[type, Callable[[LinkConfig], Any]] = {
    PathEstimator: WidePathEstimator,
    LeastSquares: WideLeastSquares,
    Krf: WideKrf,
    AgedBeamformer: WideAgedBeamformer,
    DominantBeamformer: WideDominantBeamformer,
    MaxPowerBeamformer: WideMaxPowerBeamformer,
    MaxRateBeamformer: WideMaxRateBeamformer,
}


def widened(config: LinkConfig, stage: Any) -> Any:
    """The counterpart of a built-in stage. Any other, a user's subclass too, stays as it is."""
    if type(stage) is Parkron:
        return BySubcarrier(config, [stage])
    counterpart = _COUNTERPARTS.get(type(stage))
    return stage if counterpart is None else counterpart(config)
