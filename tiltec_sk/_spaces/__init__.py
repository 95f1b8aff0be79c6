"""Search spaces: which locations are tested, and how they hang together."""

from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.complex import Complex
from tiltec_sk._spaces.lattice import Grid, Lattice
from tiltec_sk._spaces.maps import flat, leaves, map_data
from tiltec_sk._spaces.mesh import Mesh
from tiltec_sk._spaces.parts import Parts
from tiltec_sk._spaces.regions import Regions
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.widths import Widths

__all__ = [
    "Complex",
    "Grid",
    "Lattice",
    "Mesh",
    "Parts",
    "Regions",
    "Space",
    "Surface",
    "Widths",
    "flat",
    "leaves",
    "map_data",
]
