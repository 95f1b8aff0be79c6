"""A MkDocs hook that makes a page of each notebook in examples/tutorials.

As a program, it runs the notebooks and stores their outputs in them.
"""

import base64
import io
import os
import re
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image

EXAMPLES = Path(__file__).parents[1] / "examples/tutorials"
_MOST_PIXELS = 800  # along a side of a stored picture
_LINK = re.compile(r"\(\.\./examples/tutorials/(\w+)\.ipynb\)")
_HEADING = re.compile(r"^## \[(.+)\]\(gallery/(\w+)\.md\)$", re.MULTILINE)
_WARNING_PLACE = re.compile(r"^\S+\.py:\d+: (.*)\n  .*$", re.MULTILINE)


def execute(notebook, folder):
    """Run a notebook in place, and return all its outputs."""
    # With no folder of kernels to search, "python3" is the running interpreter.
    manager = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
    )
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    environment.pop("PYTHONWARNINGS", None)
    client = NotebookClient(notebook, km=manager, timeout=None)
    client.execute(cwd=str(folder), env=environment, cleanup_kc=True)
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def make_small(notebook):
    """Give its pictures a palette, and drop what differs from run to run."""
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        for output in cell.get("outputs", []):
            if "text" in output:
                output.text = _WARNING_PLACE.sub(r"\1", output.text)
            if "image/png" in output.get("data", {}):
                picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
                picture = picture.convert("RGB")
                stream = io.BytesIO()
                picture.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
                # The usual method spends the palette on greys, and leaves a colour bar in steps.
                picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(
                    stream, "png", optimize=True
                )
                output.data["image/png"] = base64.b64encode(stream.getvalue()).decode()


def as_files(notebook, name):
    """Return a page and its pictures, by file name. The cell tagged "cover" gives ``name.png``."""
    parts, files = [], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source.replace("](../../docs/", "](../"))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                is_cover = "cover" in cell.metadata.get("tags", ()) and f"{name}.png" not in files
                file = f"{name}.png" if is_cover else f"{name}_{len(files)}.png"
                files[file] = base64.b64decode(data["image/png"])
                parts.append(f"![What the code above draws]({file})")
            elif "text/html" in data:
                html = data["text/html"].replace(' style="text-align: right;"', "")
                parts.append(f'<div style="overflow-x: auto">{html}</div>')
            else:
                text = output.get("text") or data["text/plain"]
                parts.append(f"```text\n{text.rstrip()}\n```")
    parts.append(f"[Download this notebook]({name}.ipynb)")
    return files | {f"{name}.md": "\n\n".join(parts).encode()}


def on_files(files, config):
    """Add the pages to the site."""
    from mkdocs.structure.files import File

    for path in sorted(EXAMPLES.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        for name, content in {
            **as_files(notebook, path.stem),
            path.name: path.read_bytes(),
        }.items():
            files.append(File.generated(config, f"gallery/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    """Lead links to those pages, and put a notebook's cover under a heading that is one."""
    cover = r"\g<0>\n\n[![\1](gallery/\2.png)](gallery/\2.md)"
    return _HEADING.sub(cover, _LINK.sub(r"(gallery/\1.md)", markdown))


if __name__ == "__main__":
    for path in sorted(EXAMPLES.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            execute(notebook, folder)
        make_small(notebook)
        nbformat.write(notebook, path)
