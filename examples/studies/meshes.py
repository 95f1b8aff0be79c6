"""Simulated values on a cortex with as many vertices as the fs_LR 32k mesh."""

import numpy as np
from nilearn.datasets import load_fsaverage
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from scipy.spatial import ConvexHull, KDTree

VERTICES_A_SIDE = 32_492
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def even_sphere(count):
    """Return evenly spread points on the unit sphere, and their triangles."""
    heights = (2 * np.arange(count) + 1) / count - 1
    angles = GOLDEN_ANGLE * np.arange(count)
    radii = np.sqrt(1 - heights**2)
    points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    return points, ConvexHull(points).simplices


def cortex(rng):
    """Resample fsaverage5's folded surface. The vertices come in no useful order."""
    fsaverage = load_fsaverage()
    points, faces = even_sphere(VERTICES_A_SIDE)
    order = rng.permutation(len(points))
    sides = {}
    for side, sphere in fsaverage["sphere"].parts.items():
        directions = sphere.coordinates / np.linalg.norm(sphere.coordinates, axis=1)[:, None]
        distances, nearest = KDTree(directions).query(points[order], k=6)
        weights = np.exp(-((distances / distances[:, 2].mean()) ** 2) * 2)
        corners = fsaverage["pial"].parts[side].coordinates[nearest]
        folded = np.einsum("vk,vkx->vx", weights / weights.sum(axis=1)[:, None], corners)
        sides[side] = InMemoryMesh(folded.astype(np.float32), np.argsort(order)[faces])
    return PolyMesh(**sides)


def noise_on_cortex(n_people, rng):
    """Return white noise, which is the roughest that a study can be before it is smoothed."""
    mesh = cortex(rng)
    shape = VERTICES_A_SIDE, n_people
    return SurfaceImage(mesh, {side: rng.standard_normal(shape, np.float32) for side in mesh.parts})
