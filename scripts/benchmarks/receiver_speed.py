"""`train` against TensorLy's `parafac`, and batched `track` against TBT in NumPy, in one run."""

import time
import warnings
from collections import defaultdict

import numpy as np
import tensorly
from tensorly.decomposition import parafac

from irs_controller import training_phases
from irs_lab.channel import Emulator, inform_receiver
from irs_link import LinkConfig
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import frame_bits
from receiver import Receiver
from tests import reference
from tests.scenes import decibels, nmse
from transmitter import Transmitter

GEOMETRIES = 40
FRAMES = 50
COMPARED_FRAMES = (1, 25, 49)
NUMPY_BLOCKS = 25
ALGORITHMS = ("paper", "enhanced")


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - started


def record(config, seed):
    """Training samples, true channels and blocks of one closed-loop run."""
    emulator, transmitter = Emulator(config, seed), Transmitter(config)
    receiver = Receiver(inform_receiver(config, seed))
    trainings, truths, blocks = [], [], []
    for frame in range(FRAMES):
        truths.append(emulator.next_frame().cascaded)
        trainings.append(np.ascontiguousarray(emulator.training(transmitter.training())))
        estimate = receiver.train(trainings[-1])
        sent = transmitter.frame_blocks(frame_bits(config, frame), estimate.feedback)
        blocks.append(emulator.blocks(sent, estimate.feedback.phases))
    return trainings, truths, np.ascontiguousarray(np.concatenate(blocks))


def measure_ours(config, seed, seconds, errors):
    name = config.receiver.algorithm
    trainings, truths, blocks = record(config, seed)
    receiver = Receiver(inform_receiver(config, seed))
    estimates, elapsed = timed(lambda: [receiver.train(samples) for samples in trainings])
    seconds[f"train {name}"].append(elapsed / FRAMES)
    errors[name] += [nmse(estimates[i].cascaded, truths[i]) for i in COMPARED_FRAMES]
    seconds[f"track {name}"].append(timed(receiver.track, blocks)[1] / len(blocks))
    return trainings, truths, blocks, estimates[-1]


def measure_baselines(config, trainings, truths, blocks, estimate, seconds, errors):
    design = training_phases(config), Transmitter(config).training()
    for i in COMPARED_FRAMES:
        window = np.stack(
            [reference.least_squares(y, *design) for y in trainings[i - 1 : i + 1]], -1
        )
        factors, elapsed = timed(parafac, window, rank=4, init="random", random_state=i)
        seconds["parafac"].append(elapsed)
        errors["parafac"].append(nmse(tensorly.cp_to_tensor(factors)[..., -1], truths[i]))
    factors, pilots = estimate.factors, pilot_matrix(2, config.frame.pilot_symbols)
    model = (
        factors.bs_steering,
        factors.ue_steering,
        estimate.feedback.phases @ factors.irs_steering,
    )
    for block in blocks[-NUMPY_BLOCKS:]:
        seconds["NumPy TBT"].append(timed(reference.tbt, block[None], pilots, *model)[1])


def main():
    warnings.simplefilter("ignore")
    for snr_db in (10, 30):
        seconds, errors = defaultdict(list), defaultdict(list)
        for name in ALGORITHMS:
            config = LinkConfig.load(None, {"channel.snr_db": snr_db, "receiver.algorithm": name})
            measure_ours(config, 0, defaultdict(list), defaultdict(list))
        for seed in range(GEOMETRIES):
            for name in ALGORITHMS:
                config = config.replace({"receiver.algorithm": name})
                run = measure_ours(config, seed, seconds, errors)
                if name == "paper":
                    measure_baselines(config, *run, seconds, errors)
        mean = {name: np.mean(values) * 1e6 for name, values in seconds.items()}
        print(f"\nSNR {snr_db} dB, {GEOMETRIES} geometries of {FRAMES} frames from a cold start")
        accuracy = {name: f"NMSE {decibels(ratios):.2f} dB" for name, ratios in errors.items()}
        print(f"parafac         {mean['parafac']:9.1f} µs a frame, {accuracy['parafac']}")
        print(f"NumPy TBT       {mean['NumPy TBT']:9.1f} µs a block")
        for name in ALGORITHMS:
            train, track = mean[f"train {name}"], mean[f"track {name}"]
            print(
                f"train {name:9} {train:9.1f} µs, {mean['parafac'] / train:.0f}×, {accuracy[name]}"
            )
            print(f"track {name:9} {track:9.2f} µs, {mean['NumPy TBT'] / track:.0f}×")


if __name__ == "__main__":
    main()
