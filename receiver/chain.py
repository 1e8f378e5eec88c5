"""Assembles the receiver. No other file of it asks which waveform, code or surface the link has.

Every link takes the same steps:

    samples ── framer ─┬─ head ─── steering (estimator, beamformer) ── link layer ── feedback
                       └─ blocks ─ link layer (header) ── tracker ── link layer ── payload
"""

import logging
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from irs_link import InputError, LinkConfig
from irs_link.config.settings import is_class_reference
from irs_link.phy.constellation import constellation
from irs_link.phy.training import NO_TRAINING
from irs_link.plugins import Guard, is_built_in, load_class, name_of
from irs_link.workers import ALONE, Workers
from receiver.estimation.band.by_subcarrier import BySubcarrier
from receiver.estimation.band.estimator import BandPathEstimator
from receiver.estimation.band.least_squares import BandKrf, BandLeastSquares
from receiver.estimation.interface import Estimator
from receiver.estimation.krf import Krf
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron.estimator import Parkron
from receiver.estimation.paths.estimator import PathEstimator
from receiver.link.adaptive import AdaptiveLink
from receiver.link.coded import CodedLink
from receiver.link.interface import LinkLayer
from receiver.own_stages import OwnBeamformer, OwnEstimator
from receiver.own_tracker import OwnTracker
from receiver.steering.beamforming.aged import AgedBeamformer, BandAgedBeamformer
from receiver.steering.beamforming.baselines import DominantBeamformer, RandomBeamformer
from receiver.steering.beamforming.greatest import MaxPowerBeamformer, MaxRateBeamformer
from receiver.steering.beamforming.interface import Beamformer
from receiver.steering.interface import ReceiverStages, SteeringMethod
from receiver.steering.probing.slow_surface import SlowSurface
from receiver.steering.searches.baselines import BASELINES
from receiver.steering.searches.interface import Search
from receiver.steering.searches.own import OwnSearch
from receiver.steering.trained import TrainedSteering
from receiver.surface_reports import SurfaceReports, reporter
from receiver.sync.data_image import DataImage, ImageCleaner
from receiver.sync.interface import Framer
from receiver.sync.symbol_framer import SymbolFramer
from receiver.tracking.baselines import Held, PilotOnly
from receiver.tracking.interface import Tracker
from receiver.tracking.soft_tracker import SoftTracker
from receiver.tracking.tbt import Tbt

_warn_once = cache(logging.getLogger(__name__).warning)

Factory = Callable[[LinkConfig], Any]


class Kind(NamedTuple):
    interface: type
    method: str
    """The one that a user's class must have."""
    adapter: Callable[..., Any]
    built_in: dict[str, Factory]


KINDS = {
    "estimator": Kind(
        Estimator,
        "estimate",
        OwnEstimator,
        {"paths": PathEstimator, "parkron": Parkron, "ls": LeastSquares, "krf": Krf},
    ),
    "beamformer": Kind(
        Beamformer,
        "choose",
        OwnBeamformer,
        {
            "aged": AgedBeamformer,
            "s-opt": DominantBeamformer,
            "random": RandomBeamformer,
            "max-power": MaxPowerBeamformer,
            "max-rate": MaxRateBeamformer,
        },
    ),
    "tracker": Kind(
        Tracker,
        "track",
        OwnTracker,
        {"soft": SoftTracker, "tbt": Tbt, "pilot-only": PilotOnly, "held": Held},
    ),
}
# With OFDM, the same names stand for these.
_OVER_A_BAND: dict[Factory, Factory] = {
    PathEstimator: BandPathEstimator,
    LeastSquares: BandLeastSquares,
    Krf: BandKrf,
    AgedBeamformer: BandAgedBeamformer,
}


def open_framer(
    config: LinkConfig,
    samples_per_symbol: float | None = None,
    events: Counter[str] | None = None,
    measures_noise: bool = False,
) -> Framer:
    # SciPy takes a while to import, and plain symbols do without it.
    if config.ofdm:
        from receiver.sync.ofdm.framer import OfdmFramer

        return OfdmFramer(config, samples_per_symbol, events)
    if config.shaped:
        from receiver.sync.single_carrier import SingleCarrierFramer

        lacks_pilots = config.frame.pilot_symbols == config.arrays.ue_antennas
        return SingleCarrierFramer(
            config, samples_per_symbol, events, measures_noise or lacks_pilots
        )
    return SymbolFramer(config)


def open_image_cleaner(config: LinkConfig, framer: Framer) -> ImageCleaner:
    """Without a preamble, only decisions on a known, circular alphabet show the image."""
    if config.shaped or config.adapts or not constellation(config.modulation).imag.any():
        return ImageCleaner()
    return DataImage(config, framer.image)


def open_steering(
    config: LinkConfig,
    stages: ReceiverStages,
    framer: Framer,
    reports: SurfaceReports | None,
    step: float,
    events: Counter[str],
) -> SteeringMethod:
    if config.probes:
        search, commands = open_search(config, stages.steering), getattr(reports, "commands", None)
        return SlowSurface(config, search, stages, framer, commands, step, events)
    return TrainedSteering(config, stages, framer, reporter(reports), step, events)


def open_search(config: LinkConfig, choice: Any = None) -> Search:
    """A name, a class or a finished object, as for `make_stage`. None is `receiver.steering`."""
    search: Any = config.receiver.steering if choice is None else choice
    if is_class_reference(search):
        search = load_class("receiver.steering", search, ["next_pattern", "observe"])
    elif isinstance(search, str):
        from receiver.steering.searches.auto import AutoSearch  # it needs SciPy

        if search not in (built_in := {"auto": AutoSearch} | BASELINES):
            raise InputError(f"unknown steering {search}; there are {', '.join(built_in)}")
        search = built_in[search]
    if isinstance(search, type) or not hasattr(search, "observe"):
        make = (
            search
            if is_built_in(search)
            else partial(Guard("steering", name_of(search)).call, search)
        )
        search = make(config)
    return (
        search if is_built_in(search) and isinstance(search, Search) else OwnSearch(config, search)
    )


def open_link_layer(
    config: LinkConfig, events: Counter[str], workers: Workers = ALONE
) -> LinkLayer:
    if config.coded:
        return (AdaptiveLink if config.adapts else CodedLink)(config, events, workers)
    return LinkLayer(config)


def factory_of(kind: str, choice: str | Factory) -> Factory:
    """What makes the stage that a built-in name, `file.py:Class` or `module:Class` stands for."""
    if not isinstance(choice, str):
        return choice
    if is_class_reference(choice):
        return load_class(f"receiver.{kind}", choice, [KINDS[kind].method])
    if choice not in KINDS[kind].built_in:
        raise InputError(f"unknown {kind} {choice}; there are {', '.join(KINDS[kind].built_in)}")
    return KINDS[kind].built_in[choice]


def stage_name(kind: str, choice: Any) -> str:
    """The built-in name, or else that of the class."""
    if isinstance(choice, str):
        return choice.rpartition(":")[2]
    names = (name for name, factory in KINDS[kind].built_in.items() if factory is choice)
    return next(names, None) or name_of(choice)


def make_stage(kind: str, config: LinkConfig, choice: Any = None) -> Any:
    """`choice` is a name, a class or function that takes the configuration, or a finished object.

    None follows the configuration.
    """
    if config.probes and kind == "estimator":
        if choice is not None:
            raise InputError(NO_TRAINING)
        return Estimator()
    about, remake = KINDS[kind], None
    stage: Any = config.stage(kind) if choice is None else choice
    if config.ofdm and type(stage) in _OVER_A_BAND:
        _warn_once(f"this {name_of(stage)} is for one carrier; its OFDM version takes its place")
        stage = type(stage)
    if isinstance(stage, str | type) or (callable(stage) and not hasattr(stage, about.method)):
        remake = factory_of(kind, stage)
        if config.ofdm:
            remake = _OVER_A_BAND.get(remake, remake)
        if not is_built_in(remake):
            remake = partial(Guard(kind, name_of(remake)).call, remake)
        stage = remake(config)
    if not (is_built_in(stage) and isinstance(stage, about.interface)):
        Guard(kind, name_of(stage)).method(stage, about.method)
        stage = about.adapter(config, kind, stage, remake)
    if config.ofdm and isinstance(stage, OwnEstimator | Parkron):
        stage = _on_each_subcarrier(config, stage, remake)
    if isinstance(stage, Beamformer) and choice is None and config.receiver.beamformer is None:
        stage.defers = True
    return stage


def _on_each_subcarrier(config: LinkConfig, first: Estimator, remake: Factory | None) -> Estimator:
    """A user's class gets an object for each, so that what one remembers is of its own subcarrier.

    PARKRON takes the subcarriers for its frames, since they share their geometry.
    """
    if remake is None or isinstance(first, Parkron):
        return BySubcarrier(config, [first])
    others = range(config.data_subcarriers - 1)
    more = [OwnEstimator(config, "estimator", remake(config), remake) for _ in others]
    return BySubcarrier(config, [first, *more])
