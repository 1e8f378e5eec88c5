"""Carries the page's changes to the emulator and the receiver."""

import queue
import time

import msgspec

from irs_lab.monitor.observer import Observer
from irs_link.transport.messages import Adjustment, Control
from irs_link.transport.sockets import Network

_INSIST_SECONDS = 3.0


class Controls:
    """`ask` may be called from any thread. A change is repeated until the heartbeats show it."""

    def __init__(self, observer: Observer, network: Network) -> None:
        self._observer, self._publisher = observer, network.publisher("control")
        self._asked: queue.Queue[Adjustment] = queue.Queue(100)
        self._pending: dict[str, float | bool] = {}
        self._deadline = 0.0

    def ask(self, wishes: Adjustment) -> None:
        """Raises `queue.Full` under a flood."""
        self._asked.put_nowait(wishes)

    def refresh(self) -> None:
        while not self._asked.empty():
            fields = msgspec.structs.asdict(self._asked.get())
            self._pending |= {name: value for name, value in fields.items() if value is not None}
            self._deadline = time.monotonic() + _INSIST_SECONDS
        if self._pending:
            self._publisher.send(
                Control(epoch=0, wishes=msgspec.convert(self._pending, Adjustment))
            )
            granted = all(self._observer.setting(k) == v for k, v in self._pending.items())
            if granted or time.monotonic() > self._deadline:
                self._pending = {}
