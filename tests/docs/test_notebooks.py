import re
import runpy
from pathlib import Path

import nbformat
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
GALLERY = runpy.run_path(str(EXAMPLES.parent / "docs/gallery.py"))
NOTEBOOKS = re.findall(r"examples/(\w+)\.ipynb", (EXAMPLES.parent / "docs/gallery.md").read_text())


def read(name):
    return nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)


def test_the_gallery_lists_every_notebook():
    assert NOTEBOOKS and sorted(NOTEBOOKS) == sorted(p.stem for p in EXAMPLES.glob("*.ipynb"))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_draws_pictures_and_leaves_no_files_or_numpy_warnings(name, tmp_path):
    notebook = read(name)
    outputs = GALLERY["execute"](notebook, tmp_path)
    if kept := GALLERY["kept_copy"](name):  # so that building the manual need not run it again
        nbformat.write(notebook, kept)
    files = GALLERY["as_files"](notebook, name)
    printed = "".join(output.get("text", "") for output in outputs)
    assert files[f"{name}.png"].startswith(b"\x89PNG") and b"ipykernel" not in files[f"{name}.md"]
    assert not re.findall(r".*(?:Runtime|Complex|Rank|VisibleDeprecation)Warning.*", printed)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_is_stored_without_outputs(name):
    cells = [cell for cell in read(name).cells if cell.cell_type == "code"]
    assert cells
    assert not any(cell.outputs or cell.execution_count for cell in cells)
