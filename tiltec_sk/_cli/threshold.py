"""``tiltec threshold``."""

import math
from argparse import Namespace
from typing import Any

from tiltec_sk import theory
from tiltec_sk._cli.messages import show


def run(args: Namespace, notes: list[str]) -> None:
    """Print the critical values of Z for bubbles that fall uniformly."""
    shape, volumes = _search_region(args)
    per_resel = args.trials * args.bubbles * args.fwhm**2 / math.prod(shape)
    design: dict[str, Any] = {"volumes": volumes, "fwhm": args.fwhm, "p_correct": args.accuracy}
    tails: list[Any] = [("upper", "More", ">="), ("lower", "Fewer", "<=")]
    tails = {"greater": tails[:1], "less": tails[1:], "two-sided": tails}[args.alternative]
    lines = [f"Family-wise p = {args.p:g}, with {per_resel:.4g} uniform bubbles per resel."]
    if args.mask is not None:
        lines.append(
            f"The search covers {volumes[-1]:,.0f} pixels; bubbles fall on all the picture."
        )
    for tail, word, relation in tails:
        tilted, gaussian = (
            theory.bubbles_threshold(args.p / len(tails), bubbles_per_resel=b, tail=tail, **design)
            for b in (per_resel, math.inf)
        )
        lines.append(
            f"{word} bubbles on correct trials: significant where Z {relation} {tilted:.3f} "
            f"(Gaussian theory: {gaussian:.3f})."
        )
    show("\n".join(lines))


def _search_region(args: Namespace) -> tuple[tuple[int, ...], Any]:
    """Return the stimulus' shape, and the intrinsic volumes of what is searched."""
    if args.mask is None:
        return args.shape, theory.box_volumes(args.shape)
    from tiltec_sk._input.region import read_mask

    mask = read_mask(args.mask).data
    if mask.ndim != 2 or mask.shape != tuple(args.shape or mask.shape):
        raise ValueError(
            f"The mask has shape {mask.shape}, but must be a picture of the stimulus' --shape."
        )
    return mask.shape, theory.mask_volumes(mask)
