"""Checks that a configuration can run on this machine and its hardware. It never transmits."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Literal, NamedTuple

import numpy as np

from irs_controller.drivers import open_surface
from irs_lab.simulation import receiver_seconds
from irs_link import InputError, LinkConfig
from irs_link.files import scratch_folder
from irs_link.phy.layout import FrameLayout
from irs_link.sample_io.soapy_binding import load_soapy
from irs_link.sample_io.soapy_device import Radio
from irs_link.surface.quantiser import Quantiser
from irs_link.transport.node import RunLimits
from irs_link.transport.security import OWNERS

_LISTEN_SECONDS = 0.7
_PATTERNS_TIMED = 24
_HEADROOM, _SWITCH_HEADROOM = 1.5, 1.15


class Check(NamedTuple):
    verdict: Literal["ok", "skipped", "failed"]
    subject: str
    text: str


class _NotConfiguredError(Exception):
    pass


def examine(config: LinkConfig) -> Iterator[Check]:
    checks: dict[str, Callable[[LinkConfig], str]] = {
        "SoapySDR": _binding,
        "transmit radio": _transmitter,
        "receive radio": _receiver,
        "surface": _surface,
        "speed": _speed,
    }
    for subject, check in checks.items():
        try:
            yield Check("ok", subject, check(config))
        except _NotConfiguredError as reason:
            yield Check("skipped", subject, str(reason))
        except (InputError, OSError) as error:
            yield Check("failed", subject, str(error))


def _binding(config: LinkConfig) -> str:
    try:
        return f"version {load_soapy().getLibVersion()}"
    except InputError as error:
        if config.radio.transmit_device or config.radio.receive_device:
            raise
        raise _NotConfiguredError(f"only radios need it. {error}") from None


def _transmitter(config: LinkConfig) -> str:
    if config.radio.transmit_device is None:
        raise _NotConfiguredError("radio.transmit_device is unset, so nothing will transmit")
    with closing(Radio(config, "transmit")) as radio:
        return f"{radio.channels} channel(s) at {radio.sample_rate:,.0f} samples/s; not keyed"


def _receiver(config: LinkConfig) -> str:
    if config.radio.receive_device is None:
        raise _NotConfiguredError("radio.receive_device is unset")
    from receiver.process import run_receiver

    # The link's own receiver, on addresses at which no transmitter or surface can hear it.
    with scratch_folder() as folder:
        addresses = {name: f"ipc://{folder}/{name}" for name in OWNERS}
        private = config.replace({"network": addresses | {"keys": None}, "irs.driver": "simulated"})
        counts = run_receiver(private, RunLimits(seconds=_LISTEN_SECONDS))
    faults = [each for each in counts.findings if not each.corrected]
    # Since this sends nothing, it is no fault that there is nothing to hear.
    if faults and faults[0].cause not in ("noise_only", "foreign_signal"):
        raise InputError(faults[0].text)
    assert counts.signal is not None
    peaks = "peaks of " + ", ".join(f"{peak:.0f}" for peak in counts.signal.peak_dbfs) + " dBFS"
    heard = [f"{counts.frames:,} frames decoded"] * bool(counts.frames)
    return "; ".join([peaks, *heard, *(each.text for each in counts.findings)])


def _surface(config: LinkConfig) -> str:
    if config.irs.driver == "simulated":
        raise _NotConfiguredError("irs.driver is simulated")
    quantiser, rng, slowest = Quantiser(config.irs), np.random.default_rng(0), 0.0
    with closing(open_surface(config)) as surface:
        for _ in range(_PATTERNS_TIMED):
            pattern, started = quantiser.at_random(rng), time.monotonic()
            surface.apply(pattern)
            slowest = max(slowest, time.monotonic() - started)
    found, seconds = f"a pattern takes up to {1000 * slowest:.1f} ms", config.irs.switch_seconds
    advised = f"irs.switch_seconds = {math.ceil(1000 * _SWITCH_HEADROOM * slowest) / 1000:g}"
    if seconds is None:
        return _check_training(config, slowest, found, advised)
    if seconds < slowest:
        raise InputError(f"{found}; set {advised}")
    return found + f", so {advised} would do" * (seconds > 2 * _SWITCH_HEADROOM * slowest)


def _check_training(config: LinkConfig, slowest: float, found: str, advised: str) -> str:
    if (rate := config.waveform.symbol_rate) is None:
        raise InputError(f"{found}; set {advised}, and waveform.symbol_rate")
    if config.ofdm:
        raise InputError(f"{found}, and OFDM's training cannot wait for it; set {advised}")
    needed, advice = (
        round(_HEADROOM * slowest * rate),
        f"{found}; set {advised}, or to keep training",
    )
    if config.hold_symbols < (hold := needed + config.settle_symbols):
        raise InputError(f"{advice}, irs.hold_symbols to {hold} or more")
    if config.waveform.turnaround_symbols < 2 * needed:
        raise InputError(f"{advice}, waveform.turnaround_symbols to {2 * needed} or more")
    return f"{found}; with {advised}, the payload would not stop for training"


def _speed(config: LinkConfig) -> str:
    frames = int(np.clip(200_000 // FrameLayout(config).longest, 3, 200))
    capacity = FrameLayout(config).frame_start(frames) / receiver_seconds(config, frames)
    found = f"the receiver decodes about {capacity:,.0f} symbols/s on one core"
    if (config.waveform.symbol_rate or 0) * _HEADROOM > capacity:
        advice = "simulate with --lockstep" if config.ofdm else "lengthen the frames"
        found += f", and needs {_HEADROOM} times the symbol rate to be safe"
        raise InputError(f"{found}; lower waveform.symbol_rate, or {advice}")
    return found
