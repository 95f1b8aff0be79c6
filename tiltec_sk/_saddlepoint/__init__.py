"""Saddlepoint tails of a linear statistic at many locations at once: pure functions of arrays.

Data are ``(locations, images)``. Everything derived from them has locations on its last axis.
"""
