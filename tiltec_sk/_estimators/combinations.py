"""Options that make no sense together, each pair with its reason."""

from typing import Any

from tiltec_sk._input.masks import is_atlas
from tiltec_sk._messages import Message, advise

_NO_NEIGHBOURS = "regions have no neighbours"
_AVERAGED = "each region is an average already, and smoothing would only mix it with others"
_ONE_RATE = "each sets the error rate that is held"
_CLASHES = {
    ("search", "smoothing"): "both set the smoothing",
    ("search", "pooled"): "each width has its own distribution",
    ("one sample", "pooled"): "each location has its own sign flips",
    ("one sample", "total"): "that would remove the mean that is tested; adjust each person's map",
    ("fdr", "k"): _ONE_RATE,
    ("fdr", "clusters"): "the false discovery rate is among single locations, not clusters",
    ("fdr", "tfce"): "the false discovery rate needs each location's own p-value",
    ("k", "clusters"): "k counts single locations, not clusters",
    ("k", "tfce"): "k counts locations that are significant by their own height",
    ("tfce", "clusters"): "TFCE takes the place of a forming level",
    ("atlas", "clusters"): _NO_NEIGHBOURS,
    ("atlas", "tfce"): _NO_NEIGHBOURS,
    ("atlas", "smoothing"): _AVERAGED,
    ("atlas", "search"): _AVERAGED,
}


def check_combinations(options: dict[str, Any]) -> None:
    """Refuse the first clash among an estimator's options, in any part."""
    parts = {name for value in options.values() if isinstance(value, dict) for name in value}
    for part in parts or [None]:
        chosen = _chosen({n: v.get(part) if isinstance(v, dict) else v for n, v in options.items()})
        for (first, second), reason in _CLASHES.items():
            if first in chosen and second in chosen:
                raise ValueError(
                    chosen[first] + " does not go with " + chosen[second] + f": {reason}. Give one."
                )


def _chosen(options: dict[str, Any]) -> dict[str, Message]:
    """Name the options that are set."""
    get = options.get
    found = {
        "search": (get("search_fwhm") is not None, advise("{search_fwhm}")),
        "smoothing": (get("smoothing_fwhm") is not None, advise("{smoothing_fwhm}")),
        "pooled": (get("null") in ("stationary", "poisson"), advise("{null}", null=get("null"))),
        "one sample": (get("one_sample"), Message("one_sample=True", "a test across people")),
        "total": (get("adjust_total"), advise("{adjust_total:True}")),
        "fdr": (get("control") == "fdr", advise('{control:"fdr"}')),
        "k": (get("k", 1) > 1, advise("{k}", k=int(get("k", 1)))),
        "tfce": (get("statistic") == "tfce", advise('{statistic:"tfce"}')),
        "clusters": (get("cluster_forming_p") is not None, advise("{cluster_forming_p}")),
        "atlas": (is_atlas(get("mask")), Message("An atlas as mask", "--regions")),
    }
    return {kind: words for kind, (is_set, words) in found.items() if is_set}
