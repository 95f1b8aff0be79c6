import os
import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from tiltec_sk import PermutationThresholder, TiltedECThresholder, compare_methods
from tiltec_sk.report import methods_paragraph, save_report

NAME = '<script>alert("$x_$")</script>'
IMAGES = np.random.default_rng(0).normal(size=(50, 8, 8))
LABELS = pd.Series(IMAGES[:, 2, 5], name=NAME)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def fitted():
    return TiltedECThresholder().fit(IMAGES, LABELS)


def test_holds_everything_and_keeps_text_as_text(tmp_path, fitted):
    result = fitted.transform()
    result.clusters["<i>"] = "<b>region"
    with warnings.catch_warnings(record=True) as caught:
        warnings.warn("<b>warning", stacklevel=1)
    save_report(
        result,
        tmp_path / "r.html",
        thresholder=fitted,
        excluded=pd.DataFrame({"id": ["<b>id"], "reason": ["<b>reason"]}),
        comparison=compare_methods(fitted, IMAGES, LABELS, n_permutations=99, random_state=0),
        warnings=caught,
        title="</title><b>",
    )
    page = Page(tmp_path / "r.html")
    assert not {"script", "b", "i"} & set(page.tags)
    assert {"<b>region", "<i>", "<b>warning", "<b>id", "<b>reason", "</title><b>"} <= set(
        page.texts
    )
    assert f"Tested: higher image values where {NAME} is higher." in page.texts
    assert methods_paragraph(result) in page.texts
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 4
    assert os.listdir(tmp_path) == ["r.html"]


def test_an_empty_result_with_its_warning(tmp_path):
    with pytest.warns(UserWarning, match="too small"):
        hopeless = PermutationThresholder(n_permutations=5).fit(IMAGES, LABELS)
    save_report(hopeless.transform(), tmp_path / "r.html", thresholder=hopeless)
    text = " ".join(Page(tmp_path / "r.html").texts)
    assert "Nothing is significant" in text and "too small" in text


def test_overwrites_only_when_asked(tmp_path, fitted):
    path = tmp_path / "r.html"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_report(fitted.transform(), path)
    assert path.read_text() == "mine"
    save_report(fitted.transform(), path, overwrite=True)
    assert "img" in Page(path).tags


def test_refuses_another_analysis_diagnostics(tmp_path, fitted):
    other = TiltedECThresholder(p=0.01).fit(IMAGES, LABELS)
    with pytest.raises(ValueError, match="another analysis"):
        save_report(fitted.transform(), tmp_path / "r.html", thresholder=other)
