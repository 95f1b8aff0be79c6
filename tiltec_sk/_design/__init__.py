"""Study designs: what the labels would be if no location mattered."""

from tiltec_sk._design.base import Design
from tiltec_sk._design.build import build_design
from tiltec_sk._design.signs import SignDesign

__all__ = ["Design", "SignDesign", "build_design"]
