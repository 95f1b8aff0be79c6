"""Simulated ``.annot`` files, written field by field as FreeSurfer lays them out."""

import struct

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk import TiltecWarning
from tiltec_sk.io import load_atlas


def numbers(*values):
    return struct.pack(f">{len(values)}i", *values)


def text(words):
    return numbers(len(words.encode()) + 1) + words.encode() + b"\0"


def annot(colours, entries, version=2):
    """`colours` is a dict by vertex, and `entries` are (index, name, colour)."""
    content = numbers(len(colours)) + b"".join(numbers(*pair) for pair in colours.items())
    if version == 1:
        content += numbers(1, len(entries)) + text("table")
    else:
        content += numbers(1, -version, max(entries)[0] + 1) + text("table") + numbers(len(entries))
    for index, name, colour in entries:
        content += numbers(index) * (version > 1) + text(name)
        content += numbers(*colour.to_bytes(3, "little"), 0)
    return content


def names_by_vertex(folder, content):
    (folder / "lh.annot").write_bytes(content)
    atlas = load_atlas(folder / "lh.annot")
    return [atlas.names.get(label, "").removesuffix(" (left)") for label in atlas.image["left"]]


@given(st.lists(st.integers(0, 15000), min_size=2, max_size=6, unique=True), st.data())
def test_each_vertex_has_its_own_entry_whatever_the_gaps_and_orders(
    tmp_path_factory, indices, data
):
    entries = [(index, f"région {index}", 1000 * index + 7) for index in indices]
    own = data.draw(st.lists(st.sampled_from(entries), min_size=3, max_size=9))
    order = data.draw(st.permutations(range(len(own))))
    folder = tmp_path_factory.mktemp("annot")
    for version in (1, 2):
        content = annot({vertex: own[vertex][2] for vertex in order}, entries, version)
        assert names_by_vertex(folder, content) == [name for _, name, _ in own]


def test_regions_keep_their_indices(tmp_path):
    entries = [(0, "unknown", 0), (11105, "insula", 9), (7, "cuneus", 5)]
    names_by_vertex(tmp_path, annot({0: 9, 1: 0, 2: 5}, entries))
    assert load_atlas(tmp_path / "lh.annot").image["left"].tolist() == [11105, 0, 7]
    assert load_atlas(tmp_path / "lh.annot", {7: "a", 11105: "b"}).names[7] == "a (left)"


def test_colours_in_doubt_are_named(tmp_path):
    entries = [(1, "a", 5), (2, "b", 5), (3, "c", 6)]
    assert names_by_vertex(tmp_path, annot({0: 6, 1: 0, 2: -1}, entries)) == ["c", "", ""]
    with pytest.warns(TiltecWarning, match="gives 'a', 'b' one colour"):
        assert names_by_vertex(tmp_path, annot({0: 5, 1: 6}, entries)) == ["a or b", "c"]
    with pytest.warns(TiltecWarning, match="2 vertices .* colours that its table lacks"):
        assert names_by_vertex(tmp_path, annot({0: 8, 1: 6, 2: 8}, entries)) == ["", "c", ""]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (numbers(1, 0, 5), "no colour table"),
        (numbers(1, 0, 5, 0), "no colour table"),
        (annot({0: 5}, [(1, "a", 5)])[:-3], "ends early"),
        (annot({0: 5}, [(1, "a", 5)], version=3), "unknown version 3"),
        (annot({1: 5}, [(1, "a", 5)]), "a vertex beyond"),
        (b"some text, which is no annotation", "ends early"),
    ],
)
def test_damage_is_named(tmp_path, content, said):
    with pytest.raises(ValueError, match=f"lh.annot.*{said}"):
        names_by_vertex(tmp_path, content)


def test_a_real_file_is_read_as_nibabel_reads_it(real_data):
    path = real_data / "surface_formats/lh.aparc.annot"
    labels, _, names = nib.freesurfer.read_annot(path)
    atlas = load_atlas(path)
    assert np.array_equal(atlas.image["left"], np.maximum(labels, 0))
    assert atlas.names == {label: f"{names[label].decode()} (left)" for label in atlas.names}
