import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from tiltec_sk import (
    PermutationThresholder,
    TiltedECThresholder,
    compare_methods,
    euler_table,
    plotting,
    sensitivity_map,
)

MNI_SHAPE, MNI = (16, 19, 16), nib.affines.from_matvec(12 * np.eye(3), [-90, -126, -72])
LEFT = np.s_[3:5, 8:10, 7:9]  # x = -54 and -42


def data(shape, where, effect=3):
    rng = np.random.default_rng(0)
    images, labels = rng.normal(size=(*shape, 40)), rng.normal(size=40)
    images[where] += effect * labels
    return images, pd.Series(labels, name=r"$\cost_$")


def fit(shape, where, effect=3, estimator=TiltedECThresholder, **options):
    images, labels = data(shape, where, effect)
    return estimator(**options).fit(np.moveaxis(images, -1, 0), labels)


def fit_brain(affine=MNI, storage=((0, 1), (1, 1), (2, 1)), effect=3):
    images, labels = data(MNI_SHAPE, LEFT, effect)
    stack = nib.Nifti1Image(images, affine).as_reoriented(np.array(storage))
    return TiltedECThresholder(p=0.001, null="gaussian").fit(stack, labels)


def draw(function, *args, **options):
    figure = Figure(figsize=(8, 3), layout="constrained")
    ax = figure.subplots()
    assert function(*args, ax=ax, **options) is ax
    FigureCanvasAgg(figure).draw()
    assert not pyplot.get_fignums()
    return ax


def texts(artist):
    return {text.get_text(): text for text in artist.findobj(Text)}


def coloured_columns(ax):
    box, pixels = ax.bbox, np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    inside = pixels[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)]
    return box.x0 + np.nonzero(np.ptp(inside, axis=2) > 100)[1]


@pytest.mark.allows("related to each image's total")
def test_outline_follows_the_significant_pixels():
    result = fit((10, 14), np.s_[2:4, 8:11], p=0.001).transform()
    ax = draw(plotting.plot_result, result, background=np.zeros((10, 14, 3)))
    corners = np.concatenate(ax.collections[-1].get_segments())
    assert len(corners) == 2 * 10
    assert [*corners.min(axis=0), *corners.max(axis=0)] == [7.5, 1.5, 10.5, 3.5]
    assert np.array_equal(~ax.images[-1].get_array().mask, result.label_map > 0)
    assert r"$\cost_$ is higher" in " ".join(ax.get_title().split())
    assert ax.child_axes[0].get_ylabel().startswith("Score")


@pytest.mark.allows("related to each image's total")
def test_profile_draws_the_threshold_on_the_map_it_applies_to():
    options = {"statistic": "z", "n_permutations": 99, "alternative": "less", "random_state": 0}
    result = fit((30,), np.s_[5:9], -3, PermutationThresholder, **options).transform()
    ax = draw(plotting.plot_result, result)
    assert np.array_equal(ax.lines[0].get_ydata(), result.stat_map)
    assert ax.lines[-1].get_ydata()[0] == -result.threshold
    assert [(patch.get_x(), patch.get_width()) for patch in ax.patches] == [(4.5, 4)]


@pytest.mark.parametrize("shape", [(20,), (6, 6), (5, 5, 5)])
@pytest.mark.allows("too small to reach significance")
def test_when_nothing_can_be_significant(shape):
    fitted = fit(shape, 0, 0, PermutationThresholder, n_permutations=5)
    assert "Nothing significant" in draw(plotting.plot_result, fitted.transform()).get_title()
    assert "can never be significant" in " ".join(
        draw(plotting.plot_sensitivity, fitted).get_title().split()
    )


@pytest.mark.parametrize(
    "storage", [[(0, 1), (1, 1), (2, 1)], [(0, -1), (1, 1), (2, 1)], [(2, -1), (0, 1), (1, -1)]]
)
def test_left_is_drawn_under_the_letter_l(storage):
    result = fit_brain(storage=storage).transform()
    sliced = draw(plotting.plot_result, result, background=None, cuts=[12]).figure.axes[1]
    _, left, behind, right, above = draw(plotting.plot_glass_brain, result).figure.axes
    for panel in (sliced, behind, above):
        columns = coloured_columns(panel)
        at_l, at_r = (texts(panel)[side].get_window_extent().x0 for side in "LR")
        assert columns.size and (abs(columns - at_l) < abs(columns - at_r)).all()
    edges = sliced.transData.transform([(-60, 0), (-36, 0)])[:, 0]
    assert np.allclose(np.percentile(coloured_columns(sliced), [0, 100]), edges, atol=2.5)
    assert "Left hemisphere" in texts(left) and coloured_columns(left).size
    assert not coloured_columns(right).size


def test_the_template_is_drawn_only_in_mni_space():
    def has_template(result):
        return "MNI152" in " ".join(texts(draw(plotting.plot_result, result, cuts=[12])))

    tilted = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2)) @ MNI
    shifted = nib.affines.from_matvec(np.eye(3), [0, 30, 0]) @ MNI
    assert has_template(fit_brain().transform())
    for affine in (tilted, shifted):
        native = fit_brain(affine).transform()
        assert not has_template(native)
        with pytest.raises(ValueError, match="assume_mni=True"):
            plotting.plot_glass_brain(native)


def test_a_slab_of_anatomy_is_drawn_at_its_own_heights_only():
    anatomy = np.random.default_rng(0).uniform(1, 2, MNI_SHAPE)
    slab = nib.Nifti1Image(anatomy, MNI).slicer[:, :, 6:10]  # z = 0 to 36
    ax = draw(plotting.plot_result, fit_brain().transform(), background=slab, cuts=[-24, 12, 60])
    below, within, above = (panel.images[0].get_array() for panel in ax.figure.axes[1:])
    assert below.mask.all() and above.mask.all()
    assert np.allclose(within.filled(0), np.rot90(anatomy[:, :, 7]))


def test_empty_brain_maps_have_no_colour():
    result = fit_brain(effect=0).transform()
    for ax in (
        draw(plotting.plot_result, result, background=None),
        draw(plotting.plot_glass_brain, result),
    ):
        assert "Nothing significant" in ax.get_title()
        assert not coloured_columns(ax).size and not ax.child_axes


def test_panels_stay_inside_their_axes_under_a_layout():
    figure = Figure(layout="constrained")
    ax = figure.subplots(2, 2)[1, 1]
    plotting.plot_result(fit_brain().transform(), background=None, ax=ax)
    FigureCanvasAgg(figure).draw()
    assert len(figure.axes[4:]) == 5
    for panel in figure.axes[4:]:
        assert ax.bbox.contains(*panel.bbox.min) and ax.bbox.contains(*panel.bbox.max)


def test_diagnostics_show_their_numbers():
    rng = np.random.default_rng(0)
    images, labels = rng.random((60, 6, 7)) < 0.4, rng.normal(size=60)
    fitted = TiltedECThresholder().fit(images, labels)
    assert np.array_equal(draw(plotting.plot_overlap, fitted).images[0].get_array(), images.sum(0))
    shown = draw(plotting.plot_sensitivity, fitted, power=0.5).images[0].get_array()
    assert np.array_equal(shown, sensitivity_map(fitted, power=0.5))
    table = euler_table(fitted)
    assert np.array_equal(draw(plotting.plot_euler, table).lines[2].get_ydata(), table["tilted"])
    table = compare_methods(fitted, images, labels, n_permutations=99, random_state=0)
    ax = draw(plotting.plot_comparison, table, p=0.05)
    assert np.array_equal(ax.lines[0].get_xdata(), table["error_rate"])


@pytest.mark.allows("related to each image's total")
def test_mistakes_are_refused_before_a_figure_opens():
    fitted = fit((10, 14), 0)
    for options, message in [
        ({"background": np.zeros((14, 10))}, "shape"),
        ({"background": "mni152"}, "does not suit"),
        ({"cuts": [1]}, "3-D"),
    ]:
        with pytest.raises(ValueError, match=message):
            plotting.plot_result(fitted.transform(), **options)
    with pytest.raises(TypeError, match=r"transform\(\)"):
        plotting.plot_result(fitted)
    assert not pyplot.get_fignums()


def test_imports_are_light_and_matplotlibs_state_is_kept():
    script = """
import sys, tiltec_sk, tiltec_sk._cli, tiltec_sk.report
assert not {"matplotlib", "nilearn"} & set(sys.modules)
import matplotlib, nibabel, numpy
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
data = numpy.random.default_rng(0).normal(size=(4, 4, 4, 30))
stack = nibabel.Nifti1Image(data, numpy.eye(4))
tiltec_sk.plotting.plot_result(tiltec_sk.TiltedECThresholder().fit_transform(stack, data[1, 1, 1]))
assert dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_quickstart(tmp_path):
    script = Path(__file__).parents[2] / "examples/tutorials/quickstart.py"
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    assert "3 clusters" in printed and "peak_p" in printed
    assert (tmp_path / "quickstart.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "axis"), [("sagittal", 0), ("coronal", 1), ("axial", 2)])
def test_slices_in_each_direction_show_the_finding_at_its_coordinates(name, axis, rng):
    data = rng.normal(size=(9, 11, 13, 60))
    affine = np.array([[0, -2, 0, 10], [3, 0, 0, -9], [0, 0, 4, -20], [0, 0, 0, 1.0]])
    result = TiltedECThresholder().fit_transform(nib.Nifti1Image(data, affine), data[1, 8, 10])
    peak = [-6, -6, 20]
    for cuts in (name, {name: [peak[axis]]}):
        figure = plotting.plot_result(result, cuts=cuts, ax=Figure().subplots()).figure
        label = f"{'xyz'[axis]} = {peak[axis]}".replace("-", "−")
        (panel,) = [ax for ax in figure.axes if label in [text.get_text() for text in ax.texts]]
        scores = panel.images[-1]
        ((row, column),) = np.argwhere(~scores.get_array().mask)
        left, right, bottom, top = scores.get_extent()
        n_rows, n_columns = scores.get_array().shape
        across = left + (column + 0.5) / n_columns * (right - left)
        up = top - (row + 0.5) / n_rows * (top - bottom)
        assert [across, up] == pytest.approx(np.delete(peak, axis))
    with pytest.raises(ValueError, match="must name one of"):
        plotting.plot_result(result, cuts="oblique", ax=Figure().subplots())
