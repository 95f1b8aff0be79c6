"""What a result without findings does and does not show."""

from typing import Any

import pandas as pd

from tiltec_sk._results.wording import axis_names, is_fdr, location_name, of_trials, plural
from tiltec_sk._utils.messages import Message, advise


def explain_absence(result: Any, atlas: Any = None) -> list[Message]:
    """Give the strongest location, how much could never be significant, and what would help."""
    if len(result.clusters):
        return []
    settings, unit, best = result.settings, location_name(result), result.strongest
    p = f"q = {best['q']:.2g}" if is_fdr(settings) else f"a corrected p of {best['p']:.2g}"
    p += " for its height alone" * bool(settings["cluster_forming_p"])
    where = _place(best, result, atlas)
    texts = [f"The strongest {unit} is {where}, with a score of {best['score']:.2f} and {p}."]
    blind = settings.get("n_undetectable")
    smoothed = settings.get("smoothing_fwhm") or settings.get("search_fwhm")
    # Of smoothed masks, the fit may miss that a few patients cannot make a location significant.
    if blind or (blind == 0 and not (smoothed and settings["quantity"] == "damage")):
        texts.append(_share(blind, settings, unit))
    if settings["n_images"] is not None:
        texts.append(_help(settings, unit))
    return list(map(Message, texts))


def _place(row: pd.Series, result: Any, atlas: Any) -> str:
    row = row[row.notna() & (row != "")]
    if "region" in row:
        place = str(row["region"])
    elif "x" in row:
        place = "at x, y, z = " + ", ".join(f"{round(row[k], 1) + 0:g}" for k in "xyz") + " mm"
        name = atlas and atlas.names_at(row[list("xyz")].to_numpy(float))[0]
        place += f" ({name})" if name else ""
    else:
        names = axis_names(result)
        indices = row.filter(like="peak_").items()
        place = "at " + ", ".join(f"{names.get(name, 'index')} {int(k)}" for name, k in indices)
    place += f" in part {row['part']}" if "part" in row else ""
    return place + (f" at FWHM {row['fwhm']:g}" if "fwhm" in row else "")


def _share(blind: int, settings: dict[str, Any], unit: str) -> str:
    total = settings["n_locations"]
    if not blind:
        return f"A strong enough effect could have made any {unit} tested significant."
    share = f"{blind / total:.0%}"
    if blind < total:  # or rounding would say none, or all
        share = {"0%": "Under 1%", "100%": "Over 99%"}.get(share, share)
    cause = (
        "too few patients are lesioned there"
        if settings["quantity"] == "damage"
        else "there are too few data"
    )
    return (
        f"{share} of the {plural(unit)} tested ({blind:,} of {total:,}) could never have been "
        f"significant, even with the study's most extreme outcomes, because {cause}. There the "
        "result is no evidence of absence."
    )


def _help(settings: dict[str, Any], unit: str) -> str:
    more = {"damage": "patients", "bubbles": "trials"}.get(
        of_trials(settings)["quantity"], "images"
    )
    text: str = f"What would help: more {'observers' if settings.get('first_level') else more}"
    if unit == "voxel" and settings["units"] == "mm":
        text += (
            "; testing the regions of an atlas ("
            + Message("mask=atlas", "--atlas with --regions")
            + ")"
        )
    if (
        settings["quantity"] == "damage"
        and "n_relabellings" not in settings
        and not is_fdr(settings)
    ):
        text += advise("; {calibrate:True}")
    return text + (
        "; or a smaller search region. An analysis chosen after seeing this one is exploratory."
    )
