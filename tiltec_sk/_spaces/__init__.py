"""Search spaces: which locations are tested, and how they hang together."""

from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.lattice import Grid, Lattice, map_data

__all__ = ["Grid", "Lattice", "Space", "map_data"]
