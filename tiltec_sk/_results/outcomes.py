"""A result of several outcomes is their own results, under one error rate and one numbering."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._results.records import map_fields
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import GIVEN_MAP, describe
from tiltec_sk._spaces.maps import each_leaf, grid_of, map_data
from tiltec_sk._spaces.parts import ByOutcome, ByPart

_SUMMED = ("n_locations", "n_undetectable")


def join_outcomes(results: ByPart[Any]) -> Any:
    """Return one result, whose maps are dicts by outcome. A lone one stays as it is."""
    if not results.names:
        return results.plain
    first = next(iter(results.values()))
    settings = _joint_settings(results)
    table = by_outcome(results, lambda result: result.clusters)
    heights = -table["sign"] * table["peak_score"]
    p = table[_decisive_column(settings)]
    table = table.iloc[np.lexsort((-table["size"], heights, p))].reset_index(drop=True)
    maps = {
        name: {outcome: getattr(result, name) for outcome, result in results.items()}
        for name in _map_names(first)
    }
    for outcome in results:
        own = table["cluster"][table["outcome"] == outcome]
        numbers = np.zeros(len(own) + 1, np.int32)
        numbers[own] = own.index + 1
        renumber = partial(_renumbered, numbers)
        maps["label_map"][outcome] = each_leaf(renumber, maps["label_map"][outcome])
    return replace(
        first,
        **maps,
        clusters=table.assign(cluster=np.arange(1, len(table) + 1, dtype=np.int64)),
        threshold=max(result.threshold for result in results.values()),
        description=_describe(settings, first),
        settings=settings.as_dict(),
    )


def split_outcomes(result: Any) -> ByPart[Any]:
    """Undo `join_outcomes`, but for the clusters' numbers."""
    each = Settings.of(result).each_outcome
    if not each.names:
        return ByOutcome({None: result})
    separate = ByOutcome[Any]()
    for outcome, settings in each.items():
        table = result.clusters[result.clusters["outcome"] == outcome].drop(columns="outcome")
        separate[outcome] = replace(
            result,
            **{name: getattr(result, name)[outcome] for name in _map_names(result)},
            clusters=table.reset_index(drop=True),
            description=_describe(settings, result),
            settings=settings.as_dict(),
        )
        if settings.is_fdr:  # which is over all outcomes
            vars(separate[outcome])["q_map"] = result.q_map[outcome]
    return separate


def by_outcome(results: ByPart[Any], tabulate: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """Join each outcome's table, with a column that names it if there are several."""
    tables = results.apply(tabulate)
    if not results.names:
        return tables.plain
    filled = [table for table in tables.values() if len(table)]
    first = next(iter(tables.values()))  # gives the columns, if all are empty
    table = pd.concat(filled or [first])
    names = pd.Series(list(tables)).repeat([len(own) for own in tables.values()])
    table = table.reset_index(drop=True)
    table.insert(int("cluster" in table), "outcome", names.reset_index(drop=True))
    return table


def _map_names(result: Any) -> list[str]:
    return [name for name in map_fields(result) if getattr(result, name) is not None]


def _renumbered(numbers: np.ndarray, labels: Any) -> Any:
    return grid_of(labels).wrap(numbers[map_data(labels)])


def _decisive_column(settings: Settings) -> str:
    if settings.cluster_forming_p:
        return "mass_p" if settings.cluster_statistic == "mass" else "cluster_p"
    return "peak_q" if settings.is_fdr else "peak_p"


def _describe(settings: Settings, like: Any) -> str:
    return (GIVEN_MAP if like.description.startswith(GIVEN_MAP) else "") + describe(settings)


def _joint_settings(results: ByPart[Any]) -> Settings:
    """Keep what all outcomes share, and for each what is its own."""
    each = [result.settings for result in results.values()]
    shared = {k: value for k, value in each[0].items() if all(own.get(k) == value for own in each)}
    own = [{k: v for k, v in mine.items() if k not in shared or k in _SUMMED} for mine in each]
    summed: dict[str, Any] = {key: sum(mine[key] for mine in each) for key in _SUMMED}
    if "alternative" not in shared:
        shared["alternative"] = {str(k): r.settings["alternative"] for k, r in results.items()}
    return Settings(**shared | summed, outcomes=results.names, by_outcome=own)
