"""Saddlepoint tails of a linear statistic at many locations at once: pure functions of arrays.

Data are ``(locations, images)``. Everything derived from them has locations on its last axis.

Values, and continuous labels, are replaced by a Gauss-Lobatto rule of 5 to 12 nodes, which keeps at
least seven moments and both extremes. Bins would understate the tail when one label is far out;
this rule overstates it. Two-valued locations need no rule, and share one solve for each count.

Each law is solved at a ladder of tilts. With groups, confounds or over 1,000 images, the ladder
stops once it is past the usual thresholds and the observed statistic. Anything farther out gets a
bound, on the safe side. Near the largest possible statistic, floors on the tilt and on the
Hessian's pivots keep the formula finite.
"""
