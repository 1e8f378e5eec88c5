"""The names that a channel file may use, and what to say of any other."""

import difflib
import re
from collections.abc import Collection

AXES = {"G": "MN", "H": "NQ", "R": "MQN", "D": "MQ"}
OPTIONS = ("holds_through_frame", "format_version")
BAND_AXES = ("delays", *(f"{name}_delays" for name in AXES), "frequencies")
"""What gives an array its further axis of taps or frequencies."""

# --save-channels writes these for the user's own analysis.
_SAVED_BESIDE = {"trained_frame", "frame", "W", "valid", "phases", "precoder", "config"}
# In lower case and without marks. h_SISO is the direct path of SimRIS 1.
_OTHER_NAMES = {"hsiso": "D", "hd": "D", "hdirect": "D", "direct": "D", "cascaded": "R"} | {
    **dict.fromkeys(("tau", "taus", "delay", "toa"), "delays"),
    **dict.fromkeys(("f", "freq", "freqs", "frequency", "subcarriers"), "frequencies"),
}
_MEANINGS = {
    "G": "G (surface to base station)",
    "H": "H (user to surface)",
    "R": "R (the cascaded channel)",
    "D": "D (the direct path)",
}
_MOST_NAMED = 12


def name_unused(present: Collection[str], used: Collection[str]) -> str:
    """A list in words, with the name that each may have been meant to have. Empty if none."""
    expected = _SAVED_BESIDE if "trained_frame" in present else set()
    unused = sorted(set(present) - set(used) - expected, key=lambda n: (not _meant(n), n))
    words = [_with_hint(name, present) for name in unused[:_MOST_NAMED]]
    more = len(unused) - len(words)
    return ", ".join(words) + (f" and {more} more" if more else "")


def _with_hint(name: str, present: Collection[str]) -> str:
    if name in AXES:
        return name
    if name in BAND_AXES:
        return f"{name} [it fits no array's axis]"
    shown, meant = name if name.isprintable() else ascii(name), _meant(name)
    if meant is None or meant in present:
        return shown
    return f"{shown} [did you mean {_MEANINGS.get(meant, meant)}?]"


def _meant(name: str) -> str | None:
    plain = re.sub(r"[\W_]", "", name).lower()
    if plain in _OTHER_NAMES:
        return _OTHER_NAMES[plain]
    if link := re.fullmatch(r"([ghrd])(?:delays?|tau)|(?:delays?|tau)([ghrd])", plain):
        return f"{(link[1] or link[2]).upper()}_delays"
    if letter := re.fullmatch(r"([ghrd])(\d*|_.*)", name.strip().lower()):
        return letter[1].upper()
    return next(
        iter(
            difflib.get_close_matches(
                name.lower(), (*OPTIONS, "delays", "frequencies"), n=1, cutoff=0.75
            )
        ),
        None,
    )
