"""Figure 3: a simulated five-scale Bubbles stimulus, on pictures that scikit-image ships."""

import skimage
from common import run
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from tiltec_sk import datasets

SIDE, SEARCH_SIDE = 256, 227


def draw(quick: bool) -> Figure:
    cat, face = (
        skimage.transform.resize(skimage.color.rgb2gray(picture), (SIDE, SIDE))
        for picture in (
            skimage.data.chelsea()[:, 90:390],
            skimage.data.astronaut()[30:210, 135:315],
        )
    )
    trial = datasets.make_multiscale_stimulus(face, 30, random_state=3)
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    axes = figure.subplots(1, 4)
    for axis, picture, title in zip(axes, (cat, face), ("(a) cat", "(b) person"), strict=False):
        axis.imshow(picture, cmap="gray", vmin=0, vmax=1)
        corner = ((SIDE - SEARCH_SIDE) / 2,) * 2
        axis.add_patch(Rectangle(corner, SEARCH_SIDE, SEARCH_SIDE, fill=False))
        axis.set(title=title)
    axes[2].imshow(trial.masks.sum(axis=0), cmap="gray", vmin=0)
    axes[2].set(title="(c) bubbles, all scales")
    axes[3].imshow(trial.stimulus, cmap="gray", vmin=-0.3, vmax=0.3)
    axes[3].set(title="(d) simulated stimulus")
    for axis in axes:
        axis.set_axis_off()
    return figure


if __name__ == "__main__":
    run(draw, 3, __doc__)
