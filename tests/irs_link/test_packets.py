"""The sender and the assembler of a file, over a link that loses frames and receipts."""

import io
import tempfile
from collections import deque
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_link.transfer.assembler import FileAssembler, PacketReader
from irs_link.transfer.packets import PacketLayout, TransferError
from irs_link.transfer.sender import FileSender
from tests.scenes import configure

LAYOUTS = [
    {},
    {"frame__repeat_data": True},
    {"frame__data_symbols": 5, "frame__blocks": 1},
    {"frame__data_symbols": 333, "frame__modulation": "qpsk"},
]


@given(st.sampled_from(LAYOUTS), st.binary(max_size=1500), st.integers(0, 10), st.integers(0, 99))
def test_any_file_arrives_despite_damage_and_delay(keys, content, delay, seed):
    config, rng = configure(**keys), np.random.default_rng(seed)
    sender, reader, receipts = (
        FileSender(config, io.BytesIO(content), False),
        PacketReader(config),
        deque(),
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(FileAssembler(config, Path(folder) / "f")) as file,
    ):
        for frame in range(100_000):
            bits = sender.bits(frame)
            bits = bits ^ (rng.random(bits.shape) < 0.001).astype(np.uint8)
            if rng.random() > 0.02 and (packets := reader.add(frame, bits)) is not None:
                file.add(frame, packets)
                receipts.append(file.receipt(0))
            if len(receipts) > delay and (receipt := receipts.popleft()) and rng.random() > 0.3:
                sender.hear(receipt)
            if sender.finished:
                break
        sender.confirm()
        assert (Path(folder) / "f").read_bytes() == content


@given(st.binary(min_size=60, max_size=60), st.integers(0, 2**40))
def test_arbitrary_bits_are_no_packet(raw, run):
    assert PacketLayout(configure()).unpack(run, np.unpackbits(np.frombuffer(raw, np.uint8))) == []


def test_packets_of_two_files_make_no_file(tmp_path):
    config = configure()
    senders = [FileSender(config, io.BytesIO(bytes([value]) * 100), True) for value in (1, 2)]
    reader = PacketReader(config)
    with closing(FileAssembler(config, tmp_path / "f")) as file:
        packets = [
            [reader.add(frame, sender.bits(frame)) for sender in senders] for frame in range(3)
        ]
        file.add(1, packets[0][0] + packets[1][0])
        with pytest.raises(
            TransferError, match="1 of 3 packets are missing, starting with bytes 52 to 99"
        ):
            file.confirm()
        with pytest.raises(TransferError, match="digest"):
            file.add(2, packets[2][1])
    assert not list(tmp_path.iterdir())


def test_a_receiver_that_missed_the_restart_is_told_of_the_new_file(tmp_path):
    """Through a radio nothing names the stream, and the second file differs only at its start."""
    config, contents = configure(), [start + bytes(500) for start in (b"first", b"other")]
    killed, sender = (FileSender(config, io.BytesIO(content), False) for content in contents)
    reader = PacketReader(config)
    with closing(FileAssembler(config, tmp_path / "f")) as file:
        for frame in range(40):
            bits = sender.bits(frame)
            file.add(frame, reader.add(frame, killed.bits(frame) if frame < 3 else bits))
            sender.hear(file.receipt(0))
        sender.confirm()
    assert (tmp_path / "f").read_bytes() == contents[1]


def test_a_receipt_for_another_file_confirms_nothing(tmp_path):
    config = configure()
    other, sender = (FileSender(config, io.BytesIO(content), False) for content in (b"a", b"b"))
    with closing(FileAssembler(config, tmp_path / "f")) as file:
        for frame in range(2):
            file.add(frame, PacketReader(config).add(frame, other.bits(frame)))
        sender.hear(file.receipt(0))
    assert file.complete
    with pytest.raises(TransferError):
        sender.confirm()
