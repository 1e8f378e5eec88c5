"""Import paths and names of earlier releases. Each gives the very code that it has become."""

import importlib
import sys
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each present package, its modules by their old paths. A name alone has not changed.
_MOVES = {
    "irs_link": "irs_link.ports>sample_io",
    "irs_link.config": """irs_link.settings irs_link.conditions irs_link.config_file>reading
        irs_link.config_text>text""",
    "irs_link.phy": """irs_link.constellation irs_link.pilots irs_link.prbs irs_link.layout
        irs_link.preamble irs_link.pulse irs_link.training""",
    "irs_link.surface": "irs_link.phase_set irs_link.grouping irs_link.steering",
    "irs_link.transport": """irs_link.messages irs_link.wire irs_link.sockets irs_link.security
        irs_link.node irs_link.records""",
    "irs_link.transfer": "irs_link.packets",
    "irs_link.sample_io": """irs_link.ports.gnuradio irs_link.ports.sigmf_names
        irs_link.ports.sigmf_reader irs_link.ports.sigmf_writer irs_link.ports.soapy_binding
        irs_link.ports.soapy_device irs_link.ports.soapy_sink irs_link.ports.soapy_source""",
    "receiver.sync": """receiver.front_end>single_carrier receiver.sync.front_end>single_carrier
        receiver.segments>interface receiver.symbol_framer""",
    "receiver.estimation": "receiver.least_squares",
    "receiver.estimation.parkron": "receiver.parkron>estimator",
    "receiver.estimation.paths": "receiver.path_estimator>estimator",
    "receiver.tracking": "receiver.tbt",
    "receiver.detection": "receiver.tracking.bursts",
    "receiver": """receiver.soft_tracker>released receiver.surface_notes>released
        receiver.live_notes>released receiver.wideband>estimation.band
        receiver.stages>chain receiver.sync.framers>chain""",
    "irs_link.compiling": "irs_link.compiling.float_lanes>lanes",
    "irs_link.phy.coded": "irs_link.phy.coded.scheme>mcs",
    "receiver.steering": """receiver.beamforming receiver.probing receiver.dark>acquisition
        receiver.dark.start>trained receiver.steering_status>interface""",
    "receiver.steering.beamforming": """receiver.beamforming.aged receiver.beamforming.aging
        receiver.beamforming.baselines receiver.beamforming.chernoff receiver.beamforming.greatest
        receiver.beamforming.interface receiver.beamforming.rate""",
    "receiver.steering.probing": """receiver.probing.beam_tracker receiver.probing.history
        receiver.probing.jumps receiver.probing.latency receiver.probing.path_fit
        receiver.probing.precoder receiver.probing.search receiver.probing.slow_surface
        receiver.probing.steerer""",
    "receiver.estimation.band": """receiver.wideband.baselines>least_squares
        receiver.wideband.narrowband>by_subcarrier receiver.wideband.paths>estimator""",
    "irs_lab.channel.files": "irs_lab.channel.replay",
    "irs_lab.launch": "irs_lab.children irs_lab.loopback irs_lab.ports",
}
MOVED = {
    old: f"{package}.{name or old.rpartition('.')[2]}"
    for package, modules in _MOVES.items()
    for old, _, name in (entry.partition(">") for entry in modules.split())
}

# For each present module, the old names of what has been renamed, or has moved out of it.
RENAMED = {
    "irs_link.feedback": "Wanted>Nack",
    "irs_link.phy.coded.mcs": "DEPTHS>LAYER_BITS Scheme>receiver.released:Scheme",
    "receiver.sync.single_carrier": "FrontEnd>SingleCarrierFramer",
    "receiver.steering": "dominant_feedback>receiver.estimation.dominant:dominant_feedback",
    "receiver.estimation.band.estimator": "WidePathEstimator>BandPathEstimator",
    "receiver.estimation.band.least_squares": "WideLeastSquares>BandLeastSquares WideKrf>BandKrf",
}


def released_name(module: str, name: str) -> object:
    """As a module's `__getattr__`."""
    renamed = dict(entry.split(">") for entry in RENAMED.get(module, "").split())
    if name not in renamed:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    source, _, now = renamed[name].rpartition(":")
    return getattr(importlib.import_module(source or module), now)


def _keep_old_names(module: ModuleType) -> ModuleType:
    if module.__name__ in RENAMED:
        vars(module)["__getattr__"] = partial(released_name, module.__name__)
    return module


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands in `sys.modules` after this call.
        sys.modules[module.__name__] = _keep_old_names(
            importlib.import_module(MOVED[module.__name__])
        )


def keep_old_paths() -> None:
    # First, or an old package's folder would be searched and its modules run a second time.
    sys.meta_path.insert(0, _MovedModules())
    _keep_old_names(sys.modules["irs_link.feedback"])
