import numpy as np

from irs_controller import quantise
from irs_lab.channel import Emulator
from irs_link import LinkConfig
from receiver import Receiver
from transmitter import Transmitter

config = LinkConfig.load(path=None, overrides={"channel.snr_db": 20})
tx, air, rx = Transmitter(config), Emulator(config, seed=1), Receiver(config)

for _ in range(3):
    truth = air.next_frame()
    estimate = rx.train(air.training(tx.training()))
    bits = np.random.default_rng().integers(0, 2, (config.frame.blocks, config.bits_per_block))
    sent = tx.block(bits, estimate.feedback)
    found = rx.track(air.blocks(sent, quantise(config, estimate.feedback.phases)))
    print(np.mean(found.bits != bits), found.snr_db.round(1))
