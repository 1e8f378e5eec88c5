"""Results folders of the release open, give the same figures, and take more runs."""

from tests.stored.release import RELEASE, differences, irs_link, python, read_csv, unpack

EXAMPLE = RELEASE / "programs" / "own_estimator.py"
FIGURES = ("nmse_r_vs_snr", "nmse_w_vs_snr", "ber_vs_tp", "ber_vs_n")


def take_rows(path):
    """Removes the table, so that the next one must come from the progress file."""
    rows = read_csv(path)
    path.unlink()
    return rows


def test_every_built_in_receiver(tmp_path):
    folder = unpack("built_in", tmp_path)
    then = take_rows(folder / "sweep.csv")
    names = ",".join(dict.fromkeys(row["receiver"] for row in then))
    sweep = ("sweep", "--vary", "channel.snr_db=0,10", "--receiver", names, "--out", folder)
    irs_link(*sweep, "--workers", 1, "--runs", 1)
    assert differences(take_rows(folder / "sweep.csv"), then, exact=True) == []
    irs_link(*sweep, "--workers", 1, "--runs", 8)
    extended = read_csv(unpack("built_in_extended", tmp_path) / "sweep.csv")
    assert differences(read_csv(folder / "sweep.csv"), extended) == []


def test_a_users_class(tmp_path):
    folder = unpack("own_estimator", tmp_path)
    then = take_rows(folder / "sweep.csv")
    python(EXAMPLE, folder)
    assert differences(read_csv(folder / "sweep.csv"), then, exact=True) == []


def test_a_users_class_takes_more_runs(tmp_path):
    folder, program = unpack("own_estimator", tmp_path), tmp_path / EXAMPLE.name
    then = take_rows(folder / "sweep.csv")
    program.write_text(EXAMPLE.read_text().replace("runs=200", "runs=201"))
    python(program, folder)
    for now, row in zip(read_csv(folder / "sweep.csv"), then, strict=True):
        assert (now["receiver"], now["runs"]) == (row["receiver"], 201)
        assert 0 < abs(now["nmse_cascaded_db"] - row["nmse_cascaded_db"]) < 0.5


def test_the_papers_figures(tmp_path):
    folder = unpack("paper", tmp_path)
    then = {name: take_rows(folder / f"{name}.csv") for name in FIGURES}
    columns = take_rows(folder / "complexity.csv")[0].keys()
    irs_link("paper", "--runs", 1, "--workers", 1, "--out", folder)
    now = {name: read_csv(folder / f"{name}.csv") for name in FIGURES}
    assert differences(now, then, exact=True) == []
    assert columns <= read_csv(folder / "complexity.csv")[0].keys()
