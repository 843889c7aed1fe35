"""The example notebook, in a kernel of its own."""

import base64
import re

import nbformat
import pytest
from launch import ROOT
from nbclient import NotebookClient


@pytest.mark.large
def test_the_notebook_shows_tables_and_pictures(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv(
        "JUPYTER_DATA_DIR", str(tmp_path / "jupyter")
    )  # so the kernel is this Python
    notebook = nbformat.read(ROOT / "demos/notebook.ipynb", as_version=4)
    (work := tmp_path / "work").mkdir()
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": work}}).execute()

    shown = [
        output.data
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.output_type == "execute_result"
    ]
    pictures = [base64.b64decode(data["image/png"]) for data in shown if "image/png" in data]
    assert [picture[1:4] for picture in pictures] == [b"PNG"] * 3
    found, _, swept, _, diagram = (data["text/html"] for data in shown if "text/html" in data)
    assert "2 solutions" in found
    assert "<th>heat</th>" in swept
    fold = re.search(r"<td>fold</td><td>([\d.]+)</td>", diagram)
    assert float(fold[1]) == pytest.approx(3.5138307, rel=1e-3)
    assert not list(work.iterdir())
