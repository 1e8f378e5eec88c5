import json
from pathlib import Path

NOTEBOOK = Path(__file__).parents[3] / "examples" / "first_study.ipynb"


def test_the_notebook_runs_and_its_class_reaches_local_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [c for c in json.loads(NOTEBOOK.read_bytes())["cells"] if c["cell_type"] == "code"]
    names = {"__name__": "__main__"}
    for cell in cells:
        assert (cell["outputs"], cell["execution_count"]) == ([], None)
        exec("".join(cell["source"]), names)
        # Workers are slow to start, so only the study of the notebook's own class gets any.
        names.update(RUNS=8, WORKERS=2 if "StrongestPair" in names else 1)
    random, greatest, mine = (row["achievable_rate"] for row in names["rows"][-3:])
    assert random < mine < greatest
    assert (names["out"] / "rate.png").read_bytes().startswith(b"\x89PNG")
