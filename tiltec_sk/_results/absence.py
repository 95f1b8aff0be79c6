"""What a result does not show, and what would help."""

from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._results.effects import write_ratio
from tiltec_sk._results.layout import axis_names, decisive, is_anatomical, location_name, space_of
from tiltec_sk._results.outcomes import split_outcomes
from tiltec_sk._results.settings import USUAL_POWER, Settings
from tiltec_sk._results.wording import counted, plural
from tiltec_sk._spaces.regions import names_of_rows
from tiltec_sk._utils.messages import Message, advise

_NEAR = 5  # times p; calibration lowers the corrected p-values of lesions up to about so far


def explain_absence(result: Any, atlas: Any = None) -> list[Message]:
    """Give the strongest location, how much could never be significant, and what would help."""
    settings = Settings.of(result)
    texts = []
    for name, own in split_outcomes(result).items():
        if own.clusters.empty and name is None:
            texts += _explain(own, atlas)
        elif own.clusters.empty:
            texts.append(" ".join([f"Nothing is significant for {name}.", *_explain(own, atlas)]))
    if result.clusters.empty and not settings.is_finished_map:
        texts.append(_help(settings, location_name(result)))
    return list(map(Message, texts))


def _explain(result: Any, atlas: Any) -> list[str]:
    settings = Settings.of(result)
    unit = location_name(result)
    best = result.strongest
    p = f"q = {best['q']:.2g}" if settings.is_fdr else f"a corrected p of {best['p']:.2g}"
    if settings.cluster_forming_p:
        p += " for its height alone"
    where = _place(best, result, atlas)
    _, column, name = decisive(result)
    texts = [f"The strongest {unit} is {where}, with a {name} of {best[column]:.2f} and {p}."]
    blind = settings.n_undetectable
    # Of smoothed masks, the fit may miss that a few patients cannot make a location significant.
    if blind or (blind == 0 and not (settings.is_smoothed and settings.quantity == "damage")):
        texts.append(_share(blind, settings, unit))
    if settings.detectable_effect is not None:
        texts.append(_detectable(settings, unit))
    return texts


def _place(row: pd.Series, result: Any, atlas: Any) -> str:
    row = row[row.notna() & (row != "")]
    if "region" in row:
        place = str(row["region"])
    elif "region_a" in row:
        place = f"between {row['region_a']} and {row['region_b']}"
    elif "from" in row:
        place = f"from {row['from']} to {row['to']}"
    elif "x" in row:
        place = "at x, y, z = " + ", ".join(f"{round(row[k], 1) + 0:g}" for k in "xyz") + " mm"
        if not is_anatomical(result):
            place = f"number {int(row['vertex'])} of the {row['hemisphere']} mesh"
        if name := atlas and names_of_rows(atlas, row.to_frame().T)[0]:
            place += f" ({name})"
    else:
        names = axis_names(result)
        indices = row.filter(like="peak_").items()
        place = "at " + ", ".join(f"{names.get(name, 'index')} {int(k)}" for name, k in indices)
    if "part" in row:
        place += f" in part {row['part']}"
    if "fwhm" in row:
        place += f" at FWHM {row['fwhm']:g}"
    return place


def _share(blind: int, settings: Settings, unit: str) -> str:
    total = settings.n_locations
    if not blind:
        return f"A strong enough effect could have made any {unit} tested significant."
    share = f"{blind / total:.0%}"
    if blind < total:  # or rounding would say none, or all
        share = {"0%": "Under 1%", "100%": "Over 99%"}.get(share, share)
    cause = (
        "too few patients are lesioned there"
        if settings.quantity == "damage"
        else "there are too few data"
    )
    return (
        f"{share} of the {plural(unit)} tested ({blind:,} of {total:,}) could never have been "
        f"significant, even with the study's most extreme outcomes, because {cause}. There the "
        "result is no evidence of absence."
    )


def _detectable(settings: Settings, unit: str) -> str:
    effect = _effect(settings)
    if settings.outcome is not None:
        is_mask = settings.quantity == "damage" and not settings.is_smoothed
        effect += (
            f" when the whole {unit} is lesioned" if is_mask else " for one unit of image value"
        )
    if settings.is_interaction:
        each = "between the classes" if settings.moderator_classes else "for one unit"
        effect = f"an interaction ({effect}, {each} of {settings.moderator})"
    which = f"{unit} that could be significant" if settings.n_undetectable else unit
    return (
        f"At the median {which}, a test of peaks would detect {effect} with {USUAL_POWER:.0%} "
        "power. A smaller effect may well have been missed."
    )


def _effect(settings: Settings) -> str:
    """Say how large the detectable effect is, and on what."""
    size = settings.detectable_effect
    assert size is not None
    outcome = settings.outcome
    if outcome is None:
        return f"a mean of {size:.2g}"
    if settings.is_ordinal:
        ratio = write_ratio(size)
        if len(settings.signs) > 1:
            ratio += " or its inverse"
        side = settings.signs[0] > 0
        end = (settings.classes or ("lower", "higher"))[side]
        return f"an odds ratio of {ratio} for {outcome} being {end}"
    if settings.classes:
        return f"a change of {size:.2g} in the probability of {outcome} being {settings.classes[1]}"
    return f"a change of {size:.2g} in {outcome}"


def _help(settings: Settings, unit: str) -> str:
    more = {"damage": "patients", "bubbles": "trials"}.get(settings.quantity, "images")
    text = Message(f"What would help: more {'observers' if settings.first_level else more}")
    if unit == "voxel" and settings.units == "mm":
        how = Message("mask=atlas", "--atlas with --regions")
        text += "; testing the regions of an atlas (" + how + ")"
    if settings.quantity == "damage" and not (settings.n_relabellings or settings.is_fdr):
        text += advise("; {calibrate:True}")
    return text + (
        "; or a smaller search region. An analysis chosen after seeing this one is exploratory."
    )


def suggest_calibration(result: Any) -> str:
    """Say so where calibrating a test of lesions could add to what it found."""
    settings = Settings.of(result)
    fix = advise("Add {calibrate:True} for its full power.")
    if settings.n_relabellings or settings.null == "gaussian" or settings.is_fdr:
        return ""
    if settings.cluster_forming_p:
        return "On lesions this cluster test is very strict. " + fix
    p = space_of(result).gather(result.p_map)
    if near := int(np.sum((p > settings.p) & (p < min(_NEAR * settings.p, 1)))):
        count = counted(near, location_name(result))
        return f"On lesions this test is strict, and {count} came near its threshold. " + fix
    return ""
