import os
from pathlib import Path

import pytest

from irs_lab.cli.paths import check_paths
from irs_link import InputError, LinkConfig

CONFIG = LinkConfig.load()
OUTPUTS = ("log", "payload_out", "record", "output")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["name", "symlink", "hard link", "linked folder"])
def twins(request):
    """Two names of one file."""
    first, second = Path("first"), Path("second")
    first.touch()
    if request.param == "symlink":
        second.symlink_to(first)
    elif request.param == "hard link":
        second.hardlink_to(first)
    elif request.param == "linked folder":
        second.symlink_to(".")
        second /= "first"
    return first, first.absolute() if request.param == "name" else second


@pytest.mark.parametrize("output", OUTPUTS)
def test_no_output_is_another_file_of_the_command(twins, output):
    first, second = twins
    others = {*OUTPUTS, "source", "payload"} - {output, "payload" * (output == "payload_out")}
    for other in others:
        with pytest.raises(InputError, match=r"same file|part of the recording"):
            check_paths(CONFIG, None, **{output: first, other: second})
    with pytest.raises(InputError, match="--config"):
        check_paths(CONFIG, second, **{output: first})
    with pytest.raises(InputError, match=r"channel\.file"):
        check_paths(CONFIG.replace({"channel.file": second}), None, **{output: first})


def test_a_link_to_a_file_yet_to_be_written():
    Path("link").symlink_to("log.csv")
    with pytest.raises(InputError, match=r"--payload-out link is the same file as --log log\.csv"):
        check_paths(CONFIG, None, log=Path("log.csv"), payload_out=Path("link"))


@pytest.mark.parametrize("sibling", ["a.sigmf-data", "a.irs-journal", "a.sigmf-meta"])
@pytest.mark.parametrize("other", ["payload", "payload_out", "source"])
def test_a_recording_is_all_of_its_files(sibling, other):
    with pytest.raises(InputError, match="part of the recording"):
        check_paths(CONFIG, None, record=Path("a"), **{other: Path(sibling)})


def test_what_may_be_shared(twins):
    first, second = twins
    nothing = Path(os.devnull)
    assert check_paths(CONFIG, None, payload=first, payload_out=second) is None
    assert check_paths(CONFIG, first, payload=second, log=Path("log.csv")) is None
    assert check_paths(CONFIG, nothing, payload_out=nothing) is None


def test_names_that_cannot_be_written():
    Path("loop").symlink_to("loop")
    for name in ("loop", "x" * 300):
        with pytest.raises(InputError, match=f"cannot write --payload-out {name}"):
            check_paths(CONFIG, None, payload_out=Path(name))
