"""Study designs: what the labels would be if no location mattered."""

from tiltec_sk._design.base import Design
from tiltec_sk._design.build import build_design
from tiltec_sk._design.exchangeable import ExchangeableDesign
from tiltec_sk._design.logistic import LogisticDesign

__all__ = ["Design", "ExchangeableDesign", "LogisticDesign", "build_design"]
