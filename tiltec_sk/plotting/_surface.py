"""Each hemisphere of a surface from both sides, through nilearn."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from nilearn.plotting import plot_surf
from nilearn.surface import InMemoryMesh

from tiltec_sk._spaces.maps import map_data
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._canvas import Scale

_VIEWS = (("left", "lateral"), ("left", "medial"), ("right", "medial"), ("right", "lateral"))
_ZOOM = 1.45  # nilearn leaves wide margins around a hemisphere
_SHADES = 0.55, 0.1  # grey levels, seen edge on and face on
_UNTESTED = 0.25  # is added to them where nothing was tested
_LABEL_ROOM = 0.08


def draw_surface(ax: Axes, values: Array, mask: Any, scale: Scale, background: Any) -> None:
    """Draw the finite values, on the mesh of `background` if there is one. Untested is darker."""
    surface = Surface.of(mask if background is None else background)
    views = [view for view in _VIEWS if view[0] in surface.hemispheres]
    ax.set_axis_off()
    for place, (side, view) in enumerate(views):
        own = surface.hemispheres[side]
        mesh = surface.mesh.parts[side]
        corners = np.asarray(mesh.coordinates, float)[mesh.faces]
        # Each triangle gets vertices of its own, or nilearn would average a small cluster away.
        apart = InMemoryMesh(corners.reshape(-1, 3), np.arange(mesh.faces.size).reshape(-1, 3))
        shown = values[own][mesh.faces]
        known = np.isfinite(shown)
        means = np.where(known, shown, 0).sum(axis=1) / np.where(known.any(1), known.sum(1), np.nan)
        tested = map_data(mask)[own][mesh.faces].any(axis=1)
        shades = _shades(corners) + np.where(tested, 0, _UNTESTED)
        panel: Any = ax.inset_axes(
            (place / len(views), _LABEL_ROOM, 1 / len(views), 1 - _LABEL_ROOM), projection="3d"
        )
        plot_surf(
            apart,
            means.repeat(3),  # even if all are NaN, or nilearn would ignore the shades
            shades.repeat(3),
            hemi=side,
            view=view,
            colorbar=False,
            alpha=1,
            axes=panel,
            figure=ax.figure.figure,
            **scale.colours,
        )
        panel.set_box_aspect(None, zoom=_ZOOM)
        panel.set_facecolor("none")
        panel.set_in_layout(False)
        label = f"{side.capitalize()}, {view}"
        if not Surface.of(mask).is_anatomical:
            label = f"{side.capitalize()} mesh, view {place % 2 + 1}"
        ax.text(
            (place + 0.5) / len(views), 0, label, transform=ax.transAxes, ha="center", fontsize=9
        )


def _shades(corners: Array) -> Array:
    """Light each triangle from the side, which is where all the views look from."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.abs(normals[:, 0]) / np.maximum(
        np.linalg.norm(normals, axis=1), np.finfo(float).tiny
    )
    return np.interp(facing, (0, 1), _SHADES)
