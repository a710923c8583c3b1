"""Run each notebook top to bottom, exactly as it is shipped: `pytest colab/check.py`."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*.ipynb")), ids=lambda p: p.stem
)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), (
        "commit notebooks without output"
    )
    if "benchmark" in path.stem:  # it runs code from a clone
        (tmp_path / "clone").symlink_to(path.resolve().parents[1])
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert ("benchmark" in path.stem) == (tmp_path / "rehearsal" / "device.json").exists()
    assert " found " in "".join(out.get("text", "") for out in notebook.cells[1].outputs)
    assert any(
        "image/png" in out.get("data", {})
        for cell in notebook.cells
        for out in cell.get("outputs", [])
    )
