"""A dict of stacks: its names, and the options of each part."""

from collections.abc import Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from tiltec_sk._input.convert import count_images
from tiltec_sk._input.images import ImageOptions
from tiltec_sk._messages import concerning, option


def name_parts(X: Any, what: str = "X") -> dict[Any, Any]:
    """Return the parts under plain names. Anything but a dict is one part, named None."""
    if not isinstance(X, Mapping) or issparse(X):
        return {None: X}
    names = [name.item() if isinstance(name, np.generic) else name for name in X]
    numbered = all(isinstance(n, Real) and not isinstance(n, bool) and n == n for n in names)
    if not names or not (numbered or all(isinstance(name, str) for name in names)):
        raise ValueError(
            f"As a dict, {what} needs one or more parts, named all by text or all by numbers; its "
            f"keys are {names!r:.100}."
        )
    return dict(zip(names, X.values(), strict=True))


def for_each_part(value: Any, names: list[Any], name: str) -> list[Any]:
    """Return an option's value for each part, given one for all or a dict."""
    if not isinstance(value, Mapping):
        return [value] * len(names)
    if names == [None]:
        raise ValueError(option(name) + " is a dict, but the images have no parts. Give one value.")
    if set(value) != set(names):
        raise ValueError(
            option(name) + f" has the keys {list(value)!r:.100}, but the parts are "
            f"{names!r:.100}. Give one value for each part, or one for all."
        )
    return [value[part] for part in names]


def split_options(options: ImageOptions, names: list[Any]) -> dict[Any, ImageOptions]:
    """Return each part's options."""
    each = {f.name: for_each_part(getattr(options, f.name), names, f.name) for f in fields(options)}
    return {
        part: replace(options, **{name: values[k] for name, values in each.items()})
        for k, part in enumerate(names)
    }


def count_trials(parts: dict[Any, Any]) -> int:
    """Return the number of images that every part has, without reading any."""
    counts = {}
    for name, images in parts.items():
        with concerning("part", name):
            counts[name] = count_images(images)
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"The parts hold different numbers of images: {counts}. Each needs one image for every "
            "trial or patient, in one order, even if that image is empty."
        )
    return next(iter(counts.values()))
