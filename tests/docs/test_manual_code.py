import importlib
import pkgutil
import re
import textwrap
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import tiltec_sk

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^ *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def python_blocks(page):
    """Each block, padded so that a traceback gives its line in the page."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"])
        for block in FENCE.finditer(text)
        if block["language"] == "python"
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = unquote(link).partition("#")
    target = (ROOT / page).parent / path if path else ROOT / page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in read(page)])
@pytest.mark.allows("and left out", "related to each image's total")
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, namespace = python_blocks(page), {"__name__": "__main__"}
    assert len(blocks) == read(page).count("```python")
    try:
        for block in blocks:
            exec(compile(block, str(ROOT / page), "exec"), namespace)
    finally:
        plt.close("all")
    printed = capsys.readouterr().out
    shown = [block["code"] for block in FENCE.finditer(read(page)) if block["language"] == "text"]
    assert [text for text in shown if text not in printed] == []


def test_relative_links_resolve():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`]*`", "", FENCE.sub("", read(page))))
        if not re.match(r"[a-z]+:", link)
    ]
    assert links
    assert [(page, link) for page, link in links if not resolves(link, page)] == []


def test_reference_lists_exactly_the_public_names():
    modules = [tiltec_sk] + [
        importlib.import_module(f"tiltec_sk.{module.name}")
        for module in pkgutil.iter_modules(tiltec_sk.__path__)
        if not module.name.startswith("_")
    ]
    public = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    assert sorted(re.findall(r"^::: (\S+)", read("docs/api.md"), re.MULTILINE)) == sorted(public)


def test_troubleshooting_quotes_real_messages():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "tiltec_sk").rglob("*.py")]
    # Join the string literals that a long message is split into.
    source = re.sub(r"""["']\n\s*f?["']""", "", "\n".join(sources))
    tables = read("docs/troubleshooting.md").partition("## Surprising results")[0]
    cells = re.findall(r"^\| (`.+?`) \|", tables, re.MULTILINE)
    quotes = [quote for cell in cells for quote in re.findall(r"`(.+?)`", cell)]
    assert quotes
    assert [quote for quote in quotes if quote not in source] == []
