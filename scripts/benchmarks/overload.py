"""The payload that arrives at twice the rate that the receiver can hold: overload [NAME ...].

The receiver is paused for most of the time, like a slower computer, so that the transmitter and the
emulator still keep up on the same cores. A first run takes the rate that it holds from a replay,
paused alike. Live, it shares the cores and holds less, so a second takes the rate that got through.
"""

import json
import signal
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from irs_link import LinkConfig
from scripts.benchmarks.processes import PRESETS, preset_flags, recorded, start
from tests.processes.harness import Lab

SECONDS, AWAKE_SECONDS, PAUSED_SECONDS = 10, 0.002, 0.006
FRAMES = {"room": 80, "lab": 120, "wideband": 24}
SIZES = "blocks", "data_symbols", "training_interval"


def throttle(receiver, until):
    while until.poll() is None:
        receiver.send_signal(signal.SIGSTOP)
        time.sleep(PAUSED_SECONDS)
        receiver.send_signal(signal.SIGCONT)
        time.sleep(AWAKE_SECONDS)
    return json.loads(until.communicate()[0])


def replayed_rate(name):
    with recorded(*preset_flags(name), "--frames", FRAMES[name]) as path:
        replay = start("receive", "--input", path)
        return throttle(replay, replay)["symbols_per_second"]


def overload(name, held):
    """Returns the symbols a second that were not shed."""
    with TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        config = LinkConfig.load(preset=PRESETS[name])
        # The frames, and what the channel does in each, stay those of the preset.
        slower = 2 * held / config.waveform.symbol_rate
        keys = {"waveform.symbol_rate": 2 * held, "room.speed_m_s": config.room.speed_m_s * slower}
        keys |= {"room.delay_spread_ns": config.room.delay_spread_ns / slower}
        keys |= {
            "irs.switch_seconds": config.irs.switch_seconds and config.irs.switch_seconds / slower
        }
        keys |= {f"frame.{key}": getattr(config.frame, key) for key in SIZES}
        lab.config = config.replace(keys | {"network": lab.config.network.model_dump()})
        receiver, *_ = (lab.start(command, "--json") for command in ("receive", "channel", "irs"))
        sent = throttle(receiver, lab.start("transmit", "--duration", SECONDS, "--json"))
        time.sleep(1)
        receiver.send_signal(signal.SIGINT)
        arrived = json.loads(receiver.communicate()[0])
    shed = arrived["dropped_messages"].get("overload", 0)
    print(
        f"{name}, at twice {held:,.0f} symbols/s: {arrived['good_bits'] / sent['bits']:.0%} of "
        f"the payload and {arrived['frames'] / sent['frames']:.0%} of the frames arrive, and "
        f"{shed / sent['frames']:.0%} of the turns are shed",
        flush=True,
    )
    return 2 * held * (1 - shed / sent["frames"])


if __name__ == "__main__":
    for name in sys.argv[1:] or FRAMES:
        overload(name, overload(name, replayed_rate(name)))
