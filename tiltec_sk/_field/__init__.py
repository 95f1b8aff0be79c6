"""The images, the design and the search space together, and passes over them."""

from tiltec_sk._field.field import Field, JointField
from tiltec_sk._field.sample import Sample

__all__ = ["Field", "JointField", "Sample"]
