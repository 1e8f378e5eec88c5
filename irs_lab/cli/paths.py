"""Refuses a command that would write over one of its own files, before anything starts."""

import os
import stat
import tempfile
from collections.abc import Iterable
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

from irs_link import InputError, LinkConfig
from irs_link.config.reading import user_path
from irs_link.files import writing
from irs_link.sample_io.sigmf_names import RecordingNames

_RECORDINGS = ("--input", "--record", "--output")


class _Use(NamedTuple):
    """What an option or a key names, and all the files that this stands for."""

    option: str
    path: Path
    identities: set[str | tuple[int, int]]


def check_paths(
    config: LinkConfig,
    config_file: Path | None,
    *,
    payload: Path | None = None,
    source: Path | None = None,
    source_files: Iterable[Path] = (),
    log: Path | None = None,
    payload_out: Path | None = None,
    record: Path | None = None,
    output: Path | None = None,
    save_channels: Path | None = None,
) -> None:
    """Raise `InputError` if an output is also another output, or an input.

    `source_files` are those to which the metadata of the recording `source` points.
    """
    if payload_out is not None and _is_standard_output(payload_out):
        raise InputError(
            "--payload-out needs a file or a named pipe; standard output is for the summary"
        )
    written = {"--payload-out": payload_out, "--log": log, "--record": record, "--output": output}
    written["--save-channels"] = save_channels
    for option, path in written.items():
        if path is not None:
            _check_name(option, path)
    read = {"--config": config_file, "--payload": None if str(payload) == "-" else payload}
    inputs = [_use(option, path) for option, path in read.items() if path is not None]
    inputs += _named_in(config)
    if source is not None:
        inputs.append(_use("--input", source, source_files))
    outputs = [_use(option, path) for option, path in written.items() if path is not None]
    for first, second in (*combinations(outputs, 2), *product(outputs, inputs)):
        # A payload is replaced only once all of it has arrived, and then by the same bytes.
        harmless = (first.option, second.option) == ("--payload-out", "--payload")
        if first.identities & second.identities and not harmless:
            raise InputError(_explain(first, second))
    if save_channels is not None:
        _check_channels_file(save_channels)


def _check_channels_file(path: Path) -> None:
    """It is written at the end of the run, when a refusal would cost the measurement."""
    option = f"--save-channels {path}"
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"{option} must end in .mat or .npz")
    if os.path.lexists(path):
        raise InputError(f"{option} exists already; remove it, or choose another name")
    with writing(option):
        tempfile.TemporaryFile(dir=path.parent).close()


def _is_standard_output(path: Path) -> bool:
    return str(path) == "-" or str(path).endswith(("/stdout", "/fd/1"))


def _check_name(option: str, path: Path) -> None:
    """Finds a name that is too long, a loop of links, or a folder that may not be entered."""
    with writing(f"{option} {path}"):
        try:
            path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return


def _named_in(config: LinkConfig) -> list[_Use]:
    uses = []
    if config.channel.file is not None:
        uses.append(_use("channel.file", user_path(config.channel.file)))
    for key, value in config.dotted().items():
        if isinstance(value, str) and (source := value.rpartition(":")[0]).endswith(".py"):
            uses.append(_use(key, user_path(source)))
    if config.network.keys is not None and os.path.isdir(user_path(config.network.keys)):  # noqa: PTH112
        uses += [_use("the key", key) for key in user_path(config.network.keys).glob("*.key*")]
    return uses


def _use(option: str, path: Path, others: Iterable[Path] = ()) -> _Use:
    files = [path, *others, *(RecordingNames.of(path) if option in _RECORDINGS else ())]
    return _Use(option, path, {identity for file in files for identity in _identities(file)})


def _identities(path: Path) -> list[str | tuple[int, int]]:
    """Its real name, and its inode if it exists. A device such as /dev/null may be shared."""
    name = os.path.realpath(path)
    try:
        status = path.stat()
    except (OSError, ValueError):
        return [name]
    return [] if stat.S_ISCHR(status.st_mode) else [name, (status.st_dev, status.st_ino)]


def _explain(first: _Use, second: _Use) -> str:
    if first.option in _RECORDINGS and second.option not in _RECORDINGS:
        first, second = second, first
    relation = "part of the recording" if second.option in _RECORDINGS else "the same file as"
    return f"{first.option} {first.path} is {relation} {second.option} {second.path}"
