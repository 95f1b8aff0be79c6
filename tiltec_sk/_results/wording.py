"""What a result's settings say, in words."""

from typing import Any

from tiltec_sk._spaces.maps import is_surface, leaves, n_axes

SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
_DIRECTIONS = {"damage": ("more", "less"), "bubbles": ("more", "fewer")}
_EACH_IMAGE = {"damage": "patient", "bubbles": "trial"}
_TOTALS = {"damage": "lesion volume", "bubbles": "bubble count"}


def describe(settings: dict[str, Any], *, from_below: bool = False) -> str:
    """Say what is tested, such as 'less damage where naming is higher'.

    Seen `from_below`, the same test is for 'more damage where naming is lower'.
    """
    if settings.get("first_level"):
        return _describe_population(settings)
    if settings["outcome"] is None:
        side = {"greater": "above", "less": "below", "two-sided": "above or below"}
        what = "a mean image value" if settings.get("one_sample") else "Z"
        return f"{what} {side[settings['alternative']]} zero"
    quantity, classes, view = settings["quantity"], settings["classes"], -1 if from_below else 1
    words = _DIRECTIONS.get(quantity, ("higher", "lower"))
    direction = " or ".join(words[view * sign < 0] for sign in SIGNS[settings["alternative"]])
    end = " rather than ".join(classes[::-view]) if classes else ("higher", "lower")[from_below]
    text = f"{direction} {quantity} where {settings['outcome']} is {end}"
    if adjusted := [*settings["confounds"], *[total_name(settings)] * settings["total_adjusted"]]:
        text += f", adjusted for {', '.join(adjusted)}"
    return text + f", within each of {settings['n_groups']} groups" * (settings["n_groups"] > 1)


def _describe_population(settings: dict[str, Any]) -> str:
    first, classes = settings["first_level"] | {"n_groups": 1}, settings["classes"]
    if settings["one_sample"]:
        link = describe(first | {"alternative": settings["alternative"]})
        return f"{link}, in the population of observers"
    signs = SIGNS[settings["alternative"]]
    size = " or ".join("stronger" if sign > 0 else "weaker" for sign in signs)
    who = " rather than ".join(classes[::-1]) if classes else "higher"
    link = describe(first | {"alternative": "greater"})
    return f"a {size} effect ({link}) in observers whose {settings['outcome']} is {who}"


def question(settings: dict[str, Any]) -> str:
    """Say whom a finding is about, where that could be mistaken."""
    count = f"{settings['n_images'] or 0:,}"
    if settings.get("first_level") and not settings["one_sample"]:
        return (
            f"Each of the {count} observers counts once, so a finding is about a difference "
            "between the populations that they were drawn from."
        )
    if settings.get("one_sample"):
        who = "observers" if settings.get("first_level") else "images"
        return (
            f"Each of the {count} {who} counts once, so a finding is about the population that "
            "they were drawn from."
        )
    if settings["quantity"] != "bubbles" and settings.get("each_image") != "trial":
        return ""
    if settings["n_groups"] > 1:
        return (
            "Each trial counts once, so a finding is about these observers together, and one of "
            "them can drive it. It is not about a population."
        )
    return "Each trial counts once, so a finding is about the observer, and not about a population."


def total_name(settings: dict[str, Any]) -> str:
    """Return what the sum of an image is called."""
    total = _TOTALS.get(settings["quantity"], "image total")
    return f"{total} in each part" if settings.get("parts") else total


def of_trials(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that describe the trials, also where observers' maps were tested."""
    return settings.get("first_level") or settings


def is_bubbles(settings: dict[str, Any]) -> bool:
    """Tell whether the result comes from bubble centres."""
    return bool(of_trials(settings)["quantity"] == "bubbles")


def location_name(result: Any) -> str:
    """Return what one location of a result is called."""
    bubbles, regions = is_bubbles(result.settings), result.settings.get("regions") or {}
    words = ("frame", "pixel", "pixel") if bubbles else ("point", "pixel", "voxel")
    names = set()
    for key, leaf in leaves(result.mask).items():
        in_atlas = str(key[0]) in regions if key else bool(regions)
        names.add(
            "region" if in_atlas else "vertex" if is_surface(leaf) else words[len(leaf.shape) - 1]
        )
    return names.pop() if len(names) == 1 else "location"


def plural(unit: str) -> str:
    """Return the plural of a location's name."""
    return "vertices" if unit == "vertex" else f"{unit}s"


def axis_names(result: Any) -> dict[str, str]:
    """Return words for the table's columns of indices, where the axes have a meaning."""
    ndims = {n_axes(leaf) for leaf in leaves(result.mask).values()}
    names: tuple[str, ...] = ("row", "column") if ndims == {2} else ()
    if is_bubbles(result.settings):
        names = ("frame",) if ndims == {1} else ("row", "column", "frame") * (1 not in ndims)
    return {f"peak_{axis}": name for axis, name in enumerate(names)}


def counted(number: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def sample(settings: dict[str, Any]) -> str:
    """Say how many patients there were, or observers and trials; nothing for a finished map."""
    count, people, groups = settings["n_images"], settings.get("n_people"), settings["n_groups"]
    if first := settings.get("first_level"):
        return f"{counted(count, 'observer')}, {counted(first['n_images'], 'trial')}"
    if count is None:
        return ""
    kind = settings.get("each_image") or _EACH_IMAGE.get(settings["quantity"], "image")
    if kind != "trial":
        return (
            f"{counted(people, kind)}, {count:,} images"
            if people and kind == "patient"
            else counted(count, kind)
        )
    if people or not settings.get("groups"):
        taken = " (all trials are taken as one observer's)" * (groups == 1 and not people)
        return f"{counted(people or groups, 'observer')}, {counted(count, kind)}{taken}"
    return f"{counted(count, kind)}, in {counted(groups, 'group')} by {settings['groups']}"


def scope(settings: dict[str, Any]) -> str:
    """Say over which parts and widths the locations are counted."""
    widths, found = settings.get("search_fwhm"), []
    if settings.get("parts"):
        found.append(f"in {len(settings['parts'])} part{'s' * (len(settings['parts']) > 1)}")
    if widths:
        found.append("at all widths")
    return "".join(f" {words}" for words in found)


def is_fdr(settings: dict[str, Any]) -> bool:
    """Tell whether the false discovery rate was held."""
    return settings.get("control") == "fdr"


def criterion(settings: dict[str, Any]) -> str:
    """Say what counts as significant, and so which rate is held."""
    p, forming, k = settings["p"], settings["cluster_forming_p"], settings.get("k", 1)
    if is_fdr(settings):
        return f"at a false discovery rate of {p:g}"
    if k > 1:
        return f"at p <= {p:g} for {k:,} or more false locations (k-FWER)"
    how = f" (clusters formed at p = {forming:.3g})" if forming else ""
    return f"at family-wise p <= {p:g}{how}" + " (TFCE)" * (settings.get("statistic") == "tfce")


def threshold_name(settings: dict[str, Any]) -> str:
    """Say what a result's threshold is."""
    if is_fdr(settings):
        return "false discovery rate threshold"
    if settings.get("statistic") == "tfce":
        return "family-wise threshold on TFCE"
    k = settings.get("k", 1)
    return f"k-FWER threshold (k = {k:,})" if k > 1 else "family-wise threshold for peaks"


def headline(result: Any) -> str:
    """Say how much is significant."""
    count, rule, unit = len(result.clusters), criterion(result.settings), location_name(result)
    tested = f"{result.settings['n_locations']:,} {plural(unit)} tested{scope(result.settings)}"
    if not count:
        return f"Nothing is significant {rule}, among the {tested}."
    if unit == "region":
        return f"{count:,} of the {tested} {'are' if count > 1 else 'is'} significant {rule}."
    size = result.clusters["size"].sum()
    return f"{count:,} cluster{'s' * (count > 1)} {rule}: {size:,} of the {tested}."
