"""ZeroMQ CURVE for links that leave the machine: peers prove their keys, traffic is encrypted."""

from pathlib import Path

import zmq

from irs_link.errors import InputError
from irs_link.transport.messages import ROLES

PEERS = (*ROLES, "monitor")
# The peer that binds each address of the `network` table.
OWNERS = {role: role for role in ROLES} | {"bits": "receiver", "control": "monitor"}


def create_keys(folder: Path) -> None:
    """Write PEER.key and PEER.key_secret for each peer. Existing keys are never replaced."""
    from zmq.auth import create_certificates

    if existing := next(folder.glob("*.key*"), None):
        raise InputError(f"{existing} exists; choose an empty folder")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for peer in PEERS:
            (folder / f"{peer}.key_secret").touch(mode=0o600)
            create_certificates(folder, peer)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None


class Keys:
    """One peer's view of a key folder. It admits exactly the peers whose `.key` is there."""

    def __init__(self, folder: Path, peer: str, context: "zmq.Context[zmq.Socket[bytes]]") -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._folder = folder
        self._public, self._secret = self._load(f"{peer}.key_secret")
        self._authenticator = ThreadAuthenticator(context)
        try:
            self._authenticator.start()
            self._authenticator.configure_curve(location=self._folder)
        except BaseException:
            self.close()
            raise

    def serve(self, socket: "zmq.Socket[bytes]") -> None:
        socket.curve_publickey, socket.curve_secretkey = self._public, self._secret
        socket.curve_server = True

    def call(self, socket: "zmq.Socket[bytes]", name: str) -> None:
        """Make the next connection succeed only with the owner of `network.<name>`."""
        socket.curve_publickey, socket.curve_secretkey = self._public, self._secret
        socket.curve_serverkey = self._load(f"{OWNERS[name]}.key")[0]

    def close(self) -> None:
        self._authenticator.stop()

    def _load(self, name: str) -> tuple[bytes, bytes]:
        from zmq.auth import load_certificate

        try:
            public, secret = load_certificate(self._folder / name)
        except (OSError, ValueError) as error:
            raise InputError(f"network.keys: {error}; `irs-link keys FOLDER` makes keys") from None
        needed = (public, secret) if name.endswith("_secret") else (public,)
        if any(key is None or len(key) != 40 for key in needed):
            raise InputError(f"network.keys: {self._folder / name} is damaged")
        return public, secret or b""
