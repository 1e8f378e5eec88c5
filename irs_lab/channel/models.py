"""Opens the channel that `channel.model` names."""

from collections.abc import Sequence

import numpy as np

from irs_lab.channel.fading_channel import FadingChannel
from irs_lab.channel.interface import Channel
from irs_lab.channel.room.channel import RoomChannel
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.config.settings import is_class_reference
from irs_link.plugins import Guard, load_class, name_of


def open_channel(config: LinkConfig, seed: int | Sequence[int] | None = None) -> Channel:
    """`seed` replaces `channel.seed`."""
    if is_class_reference(config.channel.model):
        return OwnChannel(config, seed)
    return (RoomChannel if config.channel.model == "room" else FadingChannel)(config, seed)


class OwnChannel(Channel):
    """A user's class, with all that it returns checked."""

    def __init__(self, config: LinkConfig, seed: int | Sequence[int] | None) -> None:
        super().__init__(config)
        model = load_class("channel.model", config.channel.model, ["carry"])
        if isinstance(seed, Sequence):
            seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        self._guard = guard = Guard("channel", name_of(model))
        self._model = guard.call(model, config, config.channel.seed if seed is None else seed)
        self._shape = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
        self.offers_truth = callable(getattr(self._model, "truth", None))
        power = guard.array(getattr(self._model, "mean_power", 1.0), (), "mean_power", "a number")
        self.mean_power = abs(power.item())
        self._usual_noise = self.mean_power * 10 ** (-config.channel.snr_db / 10)

    @property
    def noise_variance(self) -> float:
        variance = getattr(self._model, "noise_variance", self._usual_noise)
        return float(abs(self._guard.array(variance, (), "noise_variance", "a number")))

    def carry(self, sent: Complex, phases: Complex) -> Complex:
        guard, shape = self._guard, (len(sent), self._shape[0])
        if not len(sent):
            return np.zeros(shape, np.complex64)
        result = guard.call(self._model.carry, sent.copy(), phases.copy())
        self.position += len(sent)
        with np.errstate(over="ignore"):
            return guard.array(result, shape, "samples", "(T, M)").astype(np.complex64, order="C")

    def truth(self) -> tuple[Complex, Complex | None]:
        guard, result = self._guard, self._guard.call(self._model.truth)
        cascaded, direct = (
            result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        )
        if direct is not None:
            direct = guard.array(direct, self._shape[:2], "a direct path", "(M, Q)").astype(complex)
        return guard.array(cascaded, self._shape, "its truth", "(M, Q, N)").astype(complex), direct

    def skip(self, count: int) -> None:
        super().skip(count)
        if count > 0 and hasattr(self._model, "skip"):
            self._guard.call(self._model.skip, count)
