"""The Gaussian kernel's width and reach."""

import math

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def kernel_radius(sigma: float) -> int:
    """Return where the kernel is cut, as `scipy.ndimage.gaussian_filter` cuts it."""
    return int(4 * sigma + 0.5)
