"""The flags that name a payload: a file, or a UDP address."""

from pathlib import Path
from typing import Annotated

from typer import Option

from irs_link import InputError
from irs_link.transfer.udp import UdpAddress, UdpInput, UdpOutput

# Text, since a `Path` would fold the slashes of udp://.
PayloadIn = Annotated[
    str | None,
    Option(
        "--payload",
        metavar="FILE",
        help="Send this file; - is standard input. Or send what comes to udp://HOST:PORT.",
    ),
]
PayloadOut = Annotated[
    str | None,
    Option(
        "--payload-out",
        metavar="FILE",
        help="Write the file that arrives. Or pass datagrams on to udp://HOST:PORT.",
    ),
]


def place_of(option: str, text: str | None) -> Path | UdpAddress | None:
    if text is None:
        return None
    return UdpAddress.parse(option, text) if UdpAddress.is_meant(text) else Path(text)


def path_of(place: Path | UdpAddress | None) -> Path | None:
    return place if isinstance(place, Path) else None


def check_ends(source: Path | UdpAddress | None, target: Path | UdpAddress | None) -> None:
    """Raise `InputError` unless `loopback` can carry the one to the other."""
    if (source is None) != (target is None):
        raise InputError("--payload and --payload-out go together")
    if isinstance(source, UdpAddress) != isinstance(target, UdpAddress):
        raise InputError("--payload and --payload-out must both be files, or both UDP addresses")
    if isinstance(source, UdpAddress) and isinstance(target, UdpAddress):
        if source.hears(target):
            raise InputError(f"--payload-out {target} would feed --payload {source} in a circle")
        UdpInput(source).close()
        UdpOutput(target).close()
