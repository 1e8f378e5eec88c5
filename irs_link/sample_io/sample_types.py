"""The ways in which files store I and Q, by their SigMF names."""

import re
from dataclasses import dataclass

import numpy as np

from irs_link import InputError
from irs_link.arrays import Complex, Real

# As UHD, SoapySDR and the usual file endings name them.
ALIASES = {
    **{"cfile": "cf32", "fc32": "cf32", "complex64": "cf32", "fc64": "cf64", "complex128": "cf64"},
    **{"sc16": "ci16", "cs16": "ci16", "sc8": "ci8", "cs8": "ci8"},
    **{name: name for name in ("cf32", "cf64", "ci16", "ci8", "cu8")},
}


@dataclass(frozen=True)
class SampleType:
    kind: str
    """f, i or u."""
    bits: int
    """Of I alone."""
    order: str = "<"
    unused_bits: int = 0
    """At the top of each integer, above full scale."""

    @classmethod
    def named(cls, text: str) -> "SampleType":
        name = text.strip().lower()
        parts = re.fullmatch(
            r"([cr])(f32|f64|[iu](?:8|16|32)|i24)(_le|_be)?", ALIASES.get(name, name)
        )
        if parts is None:
            raise InputError(
                f"{text[:40]!r} is no sample type; the usual ones are cf32, cf64, ci16, ci8 and cu8"
            )
        if parts[1] == "r":
            raise InputError(f"its samples are real ({name}), and the receiver needs I and Q")
        bits = int(parts[2][1:])
        return cls(parts[2][0], bits, ">" if parts[3] == "_be" and bits > 8 else "<")

    def __str__(self) -> str:
        name = f"c{self.kind}{self.bits - self.unused_bits}{'_be' * (self.order == '>')}"
        return name + f" in {self.bits} bits" * bool(self.unused_bits)

    @property
    def size(self) -> int:
        """Bytes of I and Q together."""
        return self.bits // 4

    def numbers(self, data: bytes) -> Real:
        """I and Q in turn, as they are stored."""
        if self.bits == 24:
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
            words = np.pad(triples[:, :: 1 if self.order == "<" else -1], ((0, 0), (1, 0)))
            return np.asarray(np.frombuffer(words.tobytes(), "<i4") >> 8)
        return np.frombuffer(data, f"{self.order}{self.kind}{self.bits // 8}")

    def samples(self, data: bytes) -> Complex:
        """As complex64, with integers scaled to ±1."""
        with np.errstate(all="ignore"):
            values = self.numbers(data).astype(np.float32)
        if self.kind != "f":
            values *= 2.0 ** (1 + self.unused_bits - self.bits)
            values -= self.kind == "u"
        return values.view(np.complex64)
