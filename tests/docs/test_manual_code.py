import importlib
import pkgutil
import re
import shutil
import textwrap
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import tiltec_sk

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
REAL_STUDY = "docs/real-study.md"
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


def run_page(page, capsys):
    """Run a page's code, and check that it prints what the page shows."""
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


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in read(p) and p != REAL_STUDY])
@pytest.mark.allows("and left out", "related to each image's total")
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page(page, capsys)


@pytest.mark.allows("and left out", "was read as 89")
def test_the_real_study_runs_on_the_layout_of_its_download(
    real_data, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    soop = real_data / "soop"
    for folder, pattern in {"NIfTI": "*/*", "Scripts": "*.tsv"}.items():
        Path("soop", folder).mkdir(parents=True)
        for file in soop.glob(pattern):
            shutil.copyfile(file, Path("soop", folder, file.name))
    run_page(REAL_STUDY, capsys)
    assert all(Path(name).stat().st_size for name in ("figure.png", "table.csv", "report.html"))


def test_each_headline_figure_stands_in_the_table_that_it_links_to():
    figures = re.findall(r"\[([\d.]+(?: s)?)\]\((docs/[\w.]+)#([\w-]+)\)", read("README.md"))
    assert len(figures) >= 12
    for figure, page, anchor in figures:
        title = anchor.replace("-", ",? ")
        section = re.search(rf"^#+ {title}\n(.*?)^#", read(page), re.M | re.S | re.I)[1]
        assert re.search(rf"^\|.* {re.escape(figure)} ", section, re.MULTILINE), figure


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {tiltec_sk.__version__}\n" in read("CITATION.cff")
    assert re.search(r"^## (\d.+)", read("docs/changelog.md"), re.M)[1] == tiltec_sk.__version__


def test_the_workflow_runs_the_test_command_of_the_readme():
    command = re.search(r"run: (.+)", read(".github/workflows/tests.yml"))[1]
    assert re.sub(r'"\.venv/\$BIN/(\w+)"', r".venv/bin/\1", command) in read("README.md")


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
