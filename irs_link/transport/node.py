"""What every process loop needs: its sockets, a heartbeat, counters, and knowing when to stop."""

import gc
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from irs_link.config import LinkConfig
from irs_link.phy.digest import layout_differences, layout_keys
from irs_link.transport.messages import Adjustment, Control, Counts, Envelope, Role, State, Status
from irs_link.transport.scheduling import RELAY_SLICE_NS, time_slice
from irs_link.transport.sockets import Network
from irs_link.transport.wire import Message

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.2
RESEND_SECONDS = 0.05
_IDLE_SECONDS = 1.0
_COMPLAINT_SECONDS = 3.0
_KEPT_BYTES = 30 << 20


@dataclass
class RunLimits:
    """When a process stops. `seconds` counts from its first frame; signals set `interrupted`."""

    frames: int | None = None
    seconds: float | None = None
    interrupted: bool = False
    waits_for_peers: bool = False
    """Otherwise `seconds` also ends a process whose peers never come."""
    lockstep: bool = False
    """Run unpaced and lose nothing, even with `waveform.symbol_rate` set."""


class Node:
    """One process's end of the link.

    A message published with `keep` is sent again whenever the link stalls. That one rule lets
    processes start in any order, and lets a restarted one pick up the turn in progress. It ends
    with the stream, so that a process started later is not handed the remains of an old one.

    Args:
        peers: whom it listens to, and waits for.
        watched: whom it listens to besides.
    """

    def __init__(
        self,
        role: Role,
        config: LinkConfig,
        network: Network,
        peers: Iterable[Role],
        kinds: Sequence[type[Envelope]],
        limits: RunLimits,
        watched: Iterable[Role] = (),
    ) -> None:
        self.role, self.network, self.limits = role, network, limits
        self.epoch = 0
        self.counts = Counts()
        self.lost_blocks: Counter[str] = Counter()
        self.events: Counter[str] = Counter()
        self.settings: dict[str, float | bool | None] = {}
        """What the heartbeat tells monitors of how this process is set."""
        if config.waveform.symbol_rate is not None:
            self.settings["symbol_rate"] = config.waveform.symbol_rate
        self.on_control: Callable[[Adjustment], None] = lambda _: None
        self.tally: Callable[[Counts], None] = lambda _: None
        """Lets the payload add its own counts to the totals."""
        self.statuses: dict[Role, Status] = {}
        """The newest heartbeat of each process that it listens to."""
        self.first_statuses: dict[Role, Status] = {}
        """The oldest one from each of those."""
        self._peers = tuple(peers)
        self._layout_keys = layout_keys(config)
        self._publisher = network.publisher(role)
        sources = [*self._peers, *watched, *["control"] * (Control in kinds)]
        self._subscriber = network.subscriber(sources, (*kinds, Status))
        self.dropped = self._subscriber.dropped
        self._kept: dict[bytes, tuple[Envelope, bytes]] = {}
        self._heard: dict[Role, float] = {}
        self._frames_sent = 0, 0
        self._said: set[str] = set()
        self._started: float | None = None
        self._opened = self._progressed = time.monotonic()
        self._next_heartbeat = self._next_resend = 0.0

    def publish(self, header: Envelope, payload: bytes = b"", keep: bool = False) -> None:
        self._publisher.send(header, payload)
        if keep:
            self._kept[header.topic] = (header, payload)
            self._next_resend = time.monotonic() + RESEND_SECONDS

    def kept_payload(self, kind: type[Envelope]) -> bytes | None:
        """That of the last message of this kind to be kept, while its stream lasts."""
        return self._kept[kind.topic][1] if kind.topic in self._kept else None

    def forget_kept(self) -> None:
        self._kept.clear()

    def receive(self, wait: bool = True) -> Message | None:
        """The next message for the process loop, or None if there is none for now."""
        while True:
            message = self._subscriber.receive(wait)
            self._keep_alive(stalled=wait and message is None)
            if message is None or not isinstance(header := message.header, (Status, Control)):
                return message
            if isinstance(header, Status):
                self._note_peer(header)
            else:
                self.on_control(header.wishes)
            wait = False

    def await_message(self, seconds: float) -> None:
        """Sleep for that long, or until there may be something to `receive`."""
        self._subscriber.wait(seconds)

    def hears(self, peer: Role) -> bool:
        return time.monotonic() - self._heard.get(peer, -_IDLE_SECONDS) < _IDLE_SECONDS

    @property
    def stream_is_over(self) -> bool:
        """Whether the transmitter is known to have left this node's stream."""
        status = self.statuses.get("transmitter")
        if status is None:
            return False
        gone = status.state == "stopped" or not self.hears("transmitter")
        return gone or status.epoch != self.epoch

    @property
    def transmitter_stopped(self) -> bool:
        """Whether it has said goodbye, which a paused or killed one has not."""
        status = self.statuses.get("transmitter")
        return status is not None and status.state == "stopped" and status.epoch == self.epoch

    @property
    def frames_sent(self) -> int:
        """In this node's stream, by the transmitter's last heartbeat."""
        epoch, frames = self._frames_sent
        return frames if epoch == self.epoch else 0

    def layout_mismatch(self) -> str | None:
        """In words, if a live peer has another frame layout."""
        for role, status in self.statuses.items():
            differences = layout_differences(status.layout_keys, self._layout_keys)
            if differences and self.hears(role) and status.state != "stopped":
                return f"the {role}'s frame layout differs: {differences}"
        return None

    def start_clock(self) -> None:
        """Start `counts.seconds`, unless it already runs."""
        if self._started is None:
            self._started = time.monotonic()

    def count_frame(self, blocks: int, bits: int) -> None:
        self.start_clock()
        self._progressed = time.monotonic()
        self.counts.frames += 1
        self.counts.blocks += blocks
        self.counts.bits += bits
        self.counts.seconds = self._progressed - (self._started or 0.0)

    @property
    def out_of_time(self) -> bool:
        seconds = self.limits.seconds
        if self._started is None and self.limits.waits_for_peers:
            return False
        start = self._opened if self._started is None else self._started
        return seconds is not None and time.monotonic() - start >= seconds

    @property
    def has_enough_frames(self) -> bool:
        return self.limits.frames is not None and self.counts.frames >= self.limits.frames

    @property
    def done(self) -> bool:
        """Whether a signal or a limit asks the loop to end."""
        return self.has_enough_frames or self.limits.interrupted or self.out_of_time

    def totals(self) -> Counts:
        self.counts.lost_blocks = dict(self.lost_blocks)
        self.counts.dropped_messages = dict(self.dropped)
        self.counts.events = {cause: count for cause, count in self.events.items() if count}
        self.tally(self.counts)
        return self.counts

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Keep up the heartbeat through slow work, such as compiling, that uses no socket."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(HEARTBEAT_SECONDS):
                self.send_status("starting")

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            gc.freeze()  # a full collection of Numba's objects would stall the stream
            # Once it has freed this much, glibc reuses a frame's arrays and maps none anew.
            np.empty(_KEPT_BYTES, np.uint8)
            thread.join()
            self._opened = self._progressed = time.monotonic()

    def send_status(self, state: State | None = None) -> None:
        active = self.counts.frames and time.monotonic() - self._progressed < _IDLE_SECONDS
        status = Status(
            epoch=self.epoch,
            role=self.role,
            state=state or ("running" if active else "waiting"),
            counts=self.totals(),
            layout_keys=self._layout_keys,
            settings=self.settings,
        )
        self._publisher.send(status)

    def _keep_alive(self, stalled: bool) -> None:
        now = time.monotonic()
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + HEARTBEAT_SECONDS
            self.send_status()
            # Subscriptions queue up in the socket until they are read.
            self._publisher.has_listeners()
            self._complain_of_silence(now)
        if stalled and now >= self._next_resend and not self.stream_is_over:
            self._next_resend = now + RESEND_SECONDS
            for header, payload in self._kept.values():
                header.resent = True
                self._publisher.send(header, payload)

    def _complain_of_silence(self, now: float) -> None:
        silent = [peer for peer in self._peers if not self.hears(peer)]
        if silent and now - self._progressed > _COMPLAINT_SECONDS:
            self._say_once(logging.INFO, f"waiting for the {' and the '.join(silent)}")

    def _note_peer(self, status: Status) -> None:
        self._heard[status.role] = time.monotonic()
        if status.sender != self.statuses.get(status.role, status).sender:
            del self.first_statuses[status.role]
        self.first_statuses.setdefault(status.role, status)
        self.statuses[status.role] = status
        if status.role == "transmitter" and status.epoch == self.epoch:
            self._frames_sent = status.epoch, status.counts.frames
        if status.state == "starting":
            self._opened = time.monotonic()
        if differences := layout_differences(status.layout_keys, self._layout_keys):
            text = f"ignoring the {status.role}, whose frame layout differs: {differences}"
            self._say_once(logging.WARNING, text)

    def _say_once(self, level: int, text: str) -> None:
        if text not in self._said and len(self._said) < 100:
            self._said.add(text)
            log.log(level, "%s", text)


@contextmanager
def open_node(
    role: Role,
    config: LinkConfig,
    limits: RunLimits,
    peers: Iterable[Role],
    kinds: Sequence[type[Envelope]],
    needs_address: bool = True,
    watched: Iterable[Role] = (),
) -> Iterator[Node]:
    """Bind as `role`, listen to `peers` for `kinds` of message, and say goodbye at the end."""
    if limits.lockstep:  # the rate then sets no deadline for monitors
        unpaced = config.waveform.model_copy(update={"symbol_rate": None})
        config = config.model_copy(update={"waveform": unpaced})
    with (
        Network(config, role, needs_address) as network,
        time_slice(0 if role == "receiver" else RELAY_SLICE_NS),
    ):
        node = Node(role, config, network, peers, kinds, limits, watched)
        yield node
        node.send_status("stopped")
