import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDERS = ("validation", "benchmarks", "studies")
SCRIPTS = [
    f"{own}/{path.name}" for own in FOLDERS for path in (ROOT / "examples" / own).glob("*.py")
]


@pytest.mark.parametrize("script", sorted(SCRIPTS))
def test_a_script_can_be_imported_and_says_what_it_is_for(script, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    module = importlib.import_module("examples." + script.removesuffix(".py").replace("/", "."))
    assert module.__doc__


def test_the_manual_names_only_scripts_that_exist():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    named = re.findall(rf"(?<!tests/)\b({'|'.join(FOLDERS)})(?:/(\w+)\.py|\.(?!md)(\w+))", manual)
    assert named and {f"{folder}/{a or b}.py" for folder, a, b in named} <= set(SCRIPTS)
