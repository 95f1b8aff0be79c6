"""Draw the manual's pictures into docs/images, by running the code of the pages that show them.

real_study.png needs downloaded data, and is the figure.png of docs/real-study.md.
"""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PICTURES = {  # each page's first figures, in order; None for one that is not shown
    "docs/start-bubbles.md": ["start_bubbles"],
    "docs/start-lesions.md": ["start_lesions", "start_sensitivity"],
    "docs/bubbles-studies.md": ["bands", None, "kernel"],
    "docs/lesion-studies.md": ["surface"],
    "docs/fine-mapping.md": ["fine_map"],
}

if __name__ == "__main__":
    for page, names in PICTURES.items():
        blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec("\n".join(blocks), {})
        for number, name in zip(plt.get_fignums(), names, strict=False):
            if name:
                file = ROOT / f"docs/images/{name}.png"
                plt.figure(number).savefig(file, dpi=80, bbox_inches="tight")
        plt.close("all")
