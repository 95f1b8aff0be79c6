import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples/paper"


@pytest.mark.parametrize("number", range(1, 7))
def test_figure_scripts_draw(number, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", ["figure", str(tmp_path), "--quick"])
    runpy.run_path(str(EXAMPLES / f"figure_{number}.py"), run_name="__main__")
    assert imread(tmp_path / f"paper_{number}.png")[..., :3].std() > 0.05


def test_imports_stay_light():
    code = "import sys, tiltec_sk.theory, tiltec_sk.datasets; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"nilearn", "matplotlib"} & set(loaded)
