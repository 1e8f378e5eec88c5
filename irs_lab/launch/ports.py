"""Finds TCP ports for a loopback run, so that several can share a machine."""

import logging
import random
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from irs_link import InputError, LinkConfig

log = logging.getLogger(__name__)

# Below the range from which the system numbers outgoing connections.
_SPARE_PORTS = range(20_000, 32_000)


@contextmanager
def reserved_ports(config: LinkConfig, usual_first: bool = True) -> Iterator[LinkConfig]:
    """Yield `config`, with each default `network` address that is taken moved to a free port.

    Addresses that the user chose stay, and fail when they are bound. Without `usual_first`, the
    default ports are not tried.
    """
    moved = {}
    with ExitStack() as held:
        for name, default in LinkConfig().network:
            if not str(default).startswith("tcp://") or getattr(config.network, name) != default:
                continue
            usual = int(default.rpartition(":")[2])
            candidates = [usual] * usual_first + random.Random().sample(_SPARE_PORTS, 100)
            port = next((port for port in candidates if _reserve(port, held)), None)
            if port is None:
                raise InputError(f"network.{name}: found no free port")
            if port != usual:
                moved[f"network.{name}"] = f"tcp://127.0.0.1:{port}"
        if moved and usual_first:
            log.info(
                "usual ports are taken; using %s", " ".join(f"{k}={v}" for k, v in moved.items())
            )
        yield config.replace(moved)


def _reserve(port: int, held: ExitStack) -> bool:
    # The UDP port of the same number is a lock between runs whose processes have yet to bind.
    lock = socket.socket(type=socket.SOCK_DGRAM)
    try:
        lock.bind(("127.0.0.1", port))
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        lock.close()
        return False
    held.enter_context(lock)
    return True
