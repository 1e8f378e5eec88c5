"""The widest band of examples/radio_ofdm.toml that the receiver alone decodes in real time."""

from scripts.benchmarks.processes import recorded, summary

SECONDS, SPACING_HZ = 1.5, 15_625
SUBCARRIERS = 64, 96, 128, 192, 256, 384, 512


def share_of_real_time(antennas, subcarriers):
    keys = {
        "arrays.bs_antennas": antennas,
        "arrays.ue_antennas": antennas,
        "waveform.subcarriers": subcarriers,
        "frame.modulation": "adaptive",
    }
    link = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    link += ["--config", "examples/radio_ofdm.toml", "--symbol-rate", subcarriers * SPACING_HZ]
    with recorded(*link, "--duration", SECONDS) as path:
        found = summary("receive", "--input", path)
    return subcarriers * SPACING_HZ / found["symbols_per_second"], found["scheme"]


if __name__ == "__main__":
    for antennas in (2, 1):
        for subcarriers in SUBCARRIERS[2 * (2 - antennas) :]:
            share, scheme = share_of_real_time(antennas, subcarriers)
            band = f"{antennas} × {antennas}, {subcarriers * SPACING_HZ / 1e6:g} MHz"
            print(f"{band}: {share:.0%} of the signal's time; {scheme}", flush=True)
            if share > 1:
                break
