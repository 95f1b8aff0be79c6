"""Readers for lesion studies, Bubbles experiments and atlases."""

from ._atlas import Atlas, load_atlas
from ._bubbles import load_bubbles_study
from ._lesions import load_lesion_study
from ._pictures import load_picture_study
from ._study import Study

__all__ = [
    "Atlas",
    "Study",
    "load_atlas",
    "load_bubbles_study",
    "load_lesion_study",
    "load_picture_study",
]
