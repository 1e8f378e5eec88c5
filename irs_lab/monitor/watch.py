"""Puts an observer together with the views that the user asked for."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from irs_lab.monitor.frame_log import FrameLog
from irs_lab.monitor.observer import Observer
from irs_lab.monitor.terminal import TerminalView
from irs_link import InputError, LinkConfig
from irs_link.transport.sockets import Network

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class WatchOptions:
    port: int | None = None
    host: str = "127.0.0.1"
    allow_controls: bool = False
    """Beyond loopback, the page's controls are off without this."""
    log_file: Path | None = None


class Watch:
    """Everything that it opens is closed by `stack`."""

    def __init__(self, config: LinkConfig, options: WatchOptions, stack: ExitStack) -> None:
        network = stack.enter_context(Network(config, "monitor"))
        self.observer = Observer(config, network)
        self._refreshers: list[Callable[[], None]] = []
        if options.port is not None:
            self._serve(network, options, options.port, stack)
        if options.log_file is not None:
            self.observer.listeners.append(
                stack.enter_context(closing(FrameLog(options.log_file))).add
            )

    def run_until(self, finished: Callable[[], bool]) -> None:
        with TerminalView(self.observer) as view:
            while not finished():
                time.sleep(_POLL_SECONDS)
                self.observer.poll()
                for refresh in (view.refresh, *self._refreshers):
                    refresh()

    def _serve(self, network: Network, options: WatchOptions, port: int, stack: ExitStack) -> None:
        from irs_lab.monitor.controls import Controls
        from irs_lab.monitor.dashboard import Dashboard
        from irs_lab.monitor.server import is_loopback, serving

        dashboard, controls = Dashboard(self.observer), None
        self._refreshers.append(dashboard.refresh)
        if options.allow_controls or is_loopback(options.host):
            try:
                controls = Controls(self.observer, network)
                self._refreshers.append(controls.refresh)
            except InputError as error:
                log.info("controls are off, since another monitor may have them: %s", error)
        stack.enter_context(serving(dashboard, controls, options.host, port))
