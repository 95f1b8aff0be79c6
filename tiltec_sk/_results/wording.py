"""What a result's settings say, in words."""

from typing import Any

SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
_DIRECTIONS = {"damage": ("more", "less"), "bubbles": ("more", "fewer")}
_TOTALS = {"damage": "lesion volume", "bubbles": "bubble count"}


def describe(settings: dict[str, Any], *, from_below: bool = False) -> str:
    """Say what is tested, such as 'less damage where naming is higher'.

    Seen `from_below`, the same test is for 'more damage where naming is lower'.
    """
    quantity, classes, view = settings["quantity"], settings["classes"], -1 if from_below else 1
    words = _DIRECTIONS.get(quantity, ("higher", "lower"))
    direction = " or ".join(words[view * sign < 0] for sign in SIGNS[settings["alternative"]])
    end = " rather than ".join(classes[::-view]) if classes else ("higher", "lower")[from_below]
    text = f"{direction} {quantity} where {settings['outcome']} is {end}"
    if adjusted := [*settings["confounds"], *[total_name(settings)] * settings["total_adjusted"]]:
        text += f", adjusted for {', '.join(adjusted)}"
    return text + f", within each of {settings['n_groups']} groups" * (settings["n_groups"] > 1)


def total_name(settings: dict[str, Any]) -> str:
    """Return what the sum of an image is called."""
    return _TOTALS.get(settings["quantity"], "image total")


def location_name(result: Any) -> str:
    """Return what one location of a result is called."""
    return ("point", "pixel", "voxel")[len(result.mask.shape) - 1]


def criterion(settings: dict[str, Any]) -> str:
    """Say what counts as significant."""
    forming = settings["cluster_forming_p"]
    clusters = f" (clusters formed at p = {forming:g})" if forming else ""
    return f"at family-wise p <= {settings['p']:g}{clusters}"


def headline(result: Any) -> str:
    """Say how much is significant."""
    count, rule = len(result.clusters), criterion(result.settings)
    tested = f"{result.settings['n_locations']:,} {location_name(result)}s tested"
    if not count:
        return f"Nothing is significant {rule}, among the {tested}."
    size = result.clusters["size"].sum()
    return f"{count:,} cluster{'s' * (count > 1)} {rule}: {size:,} of the {tested}."
