import re
import runpy
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/tutorials"
GALLERY = runpy.run_path(str(ROOT / "docs/gallery.py"))
NOTEBOOKS = re.findall(r"tutorials/(\w+)\.ipynb", (ROOT / "docs/gallery.md").read_text())


def read(name):
    return nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)


def test_the_gallery_lists_every_notebook():
    assert NOTEBOOKS and sorted(NOTEBOOKS) == sorted(p.stem for p in EXAMPLES.glob("*.ipynb"))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_draws_pictures_and_leaves_no_files_or_numpy_warnings(name, tmp_path):
    notebook = read(name)
    outputs = GALLERY["execute"](notebook, tmp_path)
    GALLERY["make_small"](notebook)
    files = GALLERY["as_files"](notebook, name)
    printed = "".join(output.get("text", "") for output in outputs)
    assert files[f"{name}.png"].startswith(b"\x89PNG") and b"ipykernel" not in files[f"{name}.md"]
    assert not re.findall(r".*(?:Runtime|Complex|Rank|VisibleDeprecation)Warning.*", printed)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_is_stored_with_small_outputs(name):
    text = (EXAMPLES / f"{name}.ipynb").read_text(encoding="utf-8")
    counts = [cell.execution_count for cell in read(name).cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert '"image/png"' in text and "ipykernel_" not in text and len(text) < 400_000
