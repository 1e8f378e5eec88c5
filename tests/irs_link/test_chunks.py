"""Records and files over a link whose chunks are of any size, late or lost."""

import io
import tempfile
from collections import defaultdict, deque
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_link.transfer import file_chunks, packets
from irs_link.transfer.file_chunks import ChunkAssembler, ChunkSender
from irs_link.transfer.framing import RecordReader, RecordWriter
from irs_link.transfer.packets import MAX_FILE_BYTES, TransferError
from irs_link.transfer.spans import Spans
from tests.scenes import configure

CONFIG = configure(frame__code="ldpc")
SIZES = st.sampled_from([(0, 1, 2, 3, 5), (4,), (20,), (0, 0, 7, 130, 600), (3, 20_000)])
SEEDS = st.integers(0, 999)


class Link:
    """Hands `end` each chunk now, up to 31 frames late, or never."""

    def __init__(self, end, rng, loss=0.0, lateness=0.0):
        self._end, self._rng, self._loss, self._lateness = end, rng, loss, lateness
        self._due = defaultdict(list)

    def carry(self, frame, chunk):
        lost = self._rng.random() < self._loss
        delay = self._rng.integers(1, 32) if lost or self._rng.random() < self._lateness else 0
        self._due[frame + delay].append((frame, None if lost else chunk))
        for number, data in self._due.pop(frame, ()):
            if data:
                self._end.add_chunk(number, data)
        self._end.settle(min((n for due in self._due.values() for n, _ in due), default=frame + 1))


class Records(RecordReader):
    add_chunk = RecordReader.add

    def __init__(self):
        super().__init__(self._collect)
        self.whole, self._body = [], b""

    def _collect(self, piece):
        assert piece.position in (0, len(self._body))
        self._body = self._body[: piece.position] + piece.data
        if piece.is_last:
            self.whole.append((piece.tag, self._body))


@given(
    st.lists(st.binary(max_size=200), max_size=20), SIZES, st.sampled_from([0, 0.05, 0.4]), SEEDS
)
def test_records_come_in_order_and_only_a_lost_chunk_costs_any(bodies, sizes, loss, seed):
    rng, reader = np.random.default_rng(seed), Records()
    sent = [(7**number, body) for number, body in enumerate(bodies)]
    waiting, link, frame = deque(sent), Link(reader, rng, loss, 0.3), 0
    writer = RecordWriter(lambda _: waiting.popleft() if waiting and rng.random() < 0.8 else None)
    while waiting or writer.unsent_bytes:
        size = int(rng.choice(sizes))
        chunk = writer.chunk(frame, size)
        assert len(chunk) == size
        link.carry(frame, chunk)
        frame += 1
    for idle in range(frame, frame + 32):
        link.carry(idle, b"")
    assert reader.whole == [record for record in sent if not loss or record in reader.whole]


def test_a_record_that_starts_after_a_lost_chunk_survives():
    waiting, reader = deque((number, bytes(25)) for number in range(4)), Records()
    writer = RecordWriter(lambda _: waiting.popleft() if waiting else None)
    for frame in range(7):
        if (chunk := writer.chunk(frame, 20)) and frame != 0:
            reader.add(frame, chunk)
    assert reader.whole == []
    reader.settle(1)
    assert [tag for tag, _ in reader.whole] == [1, 2, 3]


@pytest.mark.parametrize(("pause", "tags"), [(40, [0, 1]), (4000, [0, 1]), (5000, [1])])
def test_the_smallest_chunks_go_on_after_a_pause(pause, tags):
    waiting, reader = deque([(0, b"abc"), (1, b"def")]), Records()
    writer = RecordWriter(lambda _: waiting.popleft() if waiting else None)
    for frame in (0, 1, *range(pause, pause + 20)):
        reader.add(frame, writer.chunk(frame, 2))
    assert [tag for tag, _ in reader.whole] == tags


@given(st.lists(st.tuples(st.integers(0, 40), st.binary(max_size=60)), max_size=30))
def test_garbage_makes_no_file(chunks):
    reader = Records()
    with tempfile.TemporaryDirectory() as folder:
        with closing(ChunkAssembler(Path(folder) / "f")) as file:
            for frame, chunk in chunks:
                reader.add(frame, chunk)
                with suppress(TransferError):
                    file.add_chunk(frame, chunk)
            reader.flush()
            with pytest.raises(TransferError):
                file.confirm()
        assert not list(Path(folder).iterdir())


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30))), SEEDS)
def test_spans_are_a_set(ranges, seed):
    start, stop = seed % 32, seed // 32
    spans, members = Spans(ranges), {byte for span in ranges for byte in range(*span)}
    gaps = spans.gaps(start, stop)
    assert [byte for gap in gaps for byte in range(*gap)] == sorted({*range(start, stop)} - members)
    assert all(first < end for first, end in gaps)
    assert (spans.size, spans.gaps(start, stop, 2)) == (len(members), gaps[:2])


def transfer(sender, file, sizes, seed=0, loss=0.0, lateness=0.0, delay=0, frames=range(99_999)):
    """Returns the frames that it took, and the bytes of the chunks that were not idle."""
    rng, receipts, used = np.random.default_rng(seed), deque(), 0
    link = Link(file, rng, loss, lateness)
    for frame in frames:
        chunk = sender.chunk(frame, int(rng.choice(sizes)))
        used += len(chunk) * any(chunk)
        link.carry(frame, chunk)
        receipts.append(file.receipt(0))
        if len(receipts) > delay and (receipt := receipts.popleft()) and rng.random() >= loss:
            sender.hear(receipt)
        if sender.finished:
            break
    return frame + 1, used


def sender_of(content, one_way=False):
    return ChunkSender(CONFIG, io.BytesIO(content), one_way)


@pytest.fixture
def file(tmp_path):
    with closing(ChunkAssembler(tmp_path / "f")) as file:
        yield file


@given(st.integers(0, 1000), SIZES, st.sampled_from([0, 0.02, 0.3]), st.integers(0, 6), SEEDS)
def test_any_file_arrives_despite_loss_and_delay(size, sizes, loss, delay, seed):
    content = np.random.default_rng(seed).bytes(size)
    sender = sender_of(content)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(ChunkAssembler(Path(folder) / "f")) as file,
    ):
        transfer(sender, file, sizes, seed, loss, 0.2, delay)
        sender.confirm()
        assert (Path(folder) / "f").read_bytes() == content


@pytest.mark.parametrize(("size", "share"), [(4, 0.73), (20, 0.93), (200, 0.98), (2000, 0.995)])
def test_a_file_moves_at_nearly_the_rate_of_the_chunks(file, rng, size, share):
    frames, _ = transfer(sender_of(rng.bytes(2000 * size)), file, [size])
    assert file.complete
    assert 2000 / frames > share


def test_late_chunks_are_not_asked_for_again_and_lost_ones_once(tmp_path, rng):
    content, used = rng.bytes(1_000_000), {}
    for name, faults in {"clean": {}, "late": {"lateness": 0.5}, "lost": {"loss": 0.1}}.items():
        with closing(ChunkAssembler(tmp_path / name)) as file:
            used[name] = transfer(sender_of(content), file, [1000], delay=6, **faults)[1]
        assert (tmp_path / name).read_bytes() == content
    assert used["late"] == used["clean"]
    assert used["lost"] < 1.15 * used["clean"]


def test_both_ends_say_what_is_missing_and_lose_patience(file, tmp_path, monkeypatch):
    monkeypatch.setattr(packets, "_PATIENCE_SECONDS", 0)
    sender = sender_of(bytes(5000))
    transfer(sender, file, [1000], frames=range(1))
    with pytest.raises(TransferError, match=r"run ended: 4,028 of 5,000 .* bytes 972 to 4999"):
        sender.confirm()
    assert not file.stalled
    assert transfer(sender, file, [1000], loss=1, frames=range(1, 999))[0] < 210
    file.settle(300)
    assert file.stalled
    with pytest.raises(TransferError, match="nothing more gets through"):
        sender.confirm()
    with pytest.raises(TransferError, match=r"not written: 4,028 of 5,000 .* bytes 972 to 4999"):
        file.confirm()
    assert not list(tmp_path.iterdir())


def test_a_recording_holds_one_pass(file):
    sender = sender_of(bytes(100), one_way=True)
    file.add_chunk(0, sender.chunk(0, 50))
    with pytest.raises(TransferError, match="holds only 23 of 100 bytes"):
        sender.confirm()
    file.add_chunk(1, sender.chunk(1, 80))
    assert sender.finished
    assert file.complete


@pytest.mark.parametrize(("size", "restart"), [(6, 2), (6, 30), (100, 3)])
def test_a_receiver_that_missed_the_restart_is_told_of_the_new_file(file, tmp_path, size, restart):
    killed, sender = (sender_of(start + bytes(2000)) for start in (b"first", b"another"))
    transfer(killed, file, [size], frames=range(restart))
    for frame in range(restart + 2):
        sender.chunk(frame, size)
    transfer(sender, file, [size], frames=range(restart + 2, 9999))
    sender.confirm()
    assert (tmp_path / "f").read_bytes() == b"another" + bytes(2000)


def test_a_restarted_receiver_gets_what_it_missed(file, tmp_path, rng):
    sender = sender_of(content := rng.bytes(9000))
    transfer(sender, file, [700], frames=range(9))
    file.start_over(12)
    transfer(sender, file, [700], frames=range(12, 30))
    assert (tmp_path / "f").read_bytes() == content


def test_a_receipt_for_another_file_confirms_nothing(file):
    transfer(sender_of(b"a"), file, [99])
    (sender := sender_of(b"b")).hear(file.receipt(0))
    with pytest.raises(TransferError):
        sender.confirm()


def test_what_is_stored_is_bounded(file, monkeypatch):
    monkeypatch.setattr(file_chunks, "_MOST_SPANS", 10)
    records = deque([(2 * MAX_FILE_BYTES, b"far"), *((100 + 2 * n, b"x") for n in range(50))])
    file.add_chunk(0, RecordWriter(lambda _: records.popleft() if records else None).chunk(0, 999))
    assert file.receipt(0).have == 10
