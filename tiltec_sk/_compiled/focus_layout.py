"""A focus as a row of doubles, which is how kernels take it, and the moves that change it.

A *site* says where and how large something is. A focus has its own site and may have a partner's.
But for the cells and the slope, each number is uniform from zero to one under the prior. A site's
numbers get their meaning from a geometry, and the others from `_compiled.likelihood`.
"""

import math
from enum import IntEnum

# Of a site: the cell of its centre, three numbers for the centre's place in that cell, one for its
# radius, three for the vector along which it is drawn out, and one for the depth of its waist.
CELL = 0
OFFSET = 1
RADIUS = 4
STRETCH = 5
WAIST = 8
SITE_SIZE = 9
NOWHERE = -1  # in place of a cell

# Of a focus, after its own site.
PARTNER = SITE_SIZE
ONSET = 2 * SITE_SIZE  # the load at which its ramp begins
RISE = ONSET + 1  # the length of that ramp
STRENGTH = ONSET + 2  # how large its slope is expected to be
SLOPE = ONSET + 3  # the expected slope, given the places of all foci
FOCUS_SIZE = ONSET + 4

# An ellipsoid has rows of three numbers, in cells. The first three are its quadratic form.
CENTRE = 3
SPANS = 4  # how far it reaches along each axis of the grid
AXIS = 5  # times an offset, this is one at the edge of its waist
END = 6  # from its centre to that of one end
ELLIPSOID_ROWS = 7

RAGGED = 0.35  # of the radius: how far real borders stray from a smooth one, either way
STRETCH_SCALE = 0.22  # the median ellipsoid is twice as long as wide
MOST_STRETCH = math.log(12)

# A chain's uniform numbers for one step: these, and from FRESH on one for each number of a focus.
KIND, SLOT, SIDE, SIZE, WHICH, VERDICT, FRESH = range(7)
N_UNIFORMS = FRESH + FOCUS_SIZE


class Move(IntEnum):
    """What a chain may do in one step. Those up to PAIR need a site measured."""

    STEP = 0  # change a site a little
    JUMP = 1  # put it anywhere
    BIRTH = 2
    PAIR = 3  # take a partner
    PART = 4  # leave it
    DEATH = 5
    TUNE = 6  # change the ramp and the strength
    REST = 7  # in place of a move that cannot be made
