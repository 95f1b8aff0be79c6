"""Readers for lesion studies, Bubbles experiments, atlases, tracts and connectivity matrices."""

from tiltec_sk._spaces.regions import Atlas
from tiltec_sk.io._atlas import load_atlas
from tiltec_sk.io._bubbles import load_bubbles_study
from tiltec_sk.io._connections import load_connections
from tiltec_sk.io._lesions import load_lesion_study
from tiltec_sk.io._pictures import load_picture_study
from tiltec_sk.io._study import Study
from tiltec_sk.io._tracts import load_tracts

__all__ = [
    "Atlas",
    "Study",
    "load_atlas",
    "load_bubbles_study",
    "load_connections",
    "load_lesion_study",
    "load_picture_study",
    "load_tracts",
]
