"""What a report says of fibre bundles: each on its own, and as the foci of a fine map."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from tiltec_sk._results.finemap import ABOUT_TRACTS, CREDIBLE_LEVEL, FineMap
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import list_regions
from tiltec_sk._results.wording import counted, criterion
from tiltec_sk.report._html import folded, paragraphs, tag
from tiltec_sk.report._sections import MOST_ROWS, note_cut, titled
from tiltec_sk.report._summary import readable

_MOST_SHOWN = 10  # bundles, before the rest is folded away
_SHARED_DAMAGE = (
    "Bundles are cut together, and with the places that they pass, so one that is significant on "
    "its own need not be a cause."
)


@dataclass(frozen=True)
class BundleTests:
    """The share of each bundle that is cut in some patients, and the test of each on its own."""

    shares: pd.DataFrame
    ids: list[str]
    result: ThresholdResult

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each bundle that was tested, the strongest first."""
        rows = list_regions(self.result).drop(columns="peak_0").rename(columns={"region": "bundle"})
        n_cut = (self.shares > 0).sum()
        return rows.assign(n_cut=n_cut[rows["bundle"]].to_numpy())

    @property
    def by_patient(self) -> pd.DataFrame:
        """The shares, under each patient's identifier."""
        table = self.shares.copy()
        table.insert(0, "id", self.ids, allow_duplicates=True)
        return table

    def headline(self) -> str:
        """Count the bundles that are significant."""
        n_significant = self.result.clusters["region"].nunique()
        tested = counted(self.table["bundle"].nunique(), "bundle")
        rule = criterion(Settings.of(self.result))
        return f"One by one, {n_significant} of {tested} were significant {rule}. {_SHARED_DAMAGE}"

    def strongest(self) -> pd.DataFrame:
        """Return the first rows, as text."""
        return readable(self.table.head(_MOST_SHOWN), self.result)


def bundle_section(tests: BundleTests | None) -> str:
    """Return the section on each bundle on its own."""
    if tests is None:
        return ""
    whole = titled(readable(tests.table.head(MOST_ROWS), tests.result)) + note_cut(tests.table)
    note = (
        f"Tested: {tests.result.description}. Disconnection is the share of a bundle that a lesion "
        "cuts, and n cut counts the patients in whom it is above zero. The error rate is over the "
        "bundles, apart from that over the voxels."
    )
    return (
        paragraphs([tests.headline()])
        + titled(tests.strongest())
        + tag("p", note, "note")
        + folded(f"All bundles tested ({len(tests.table):,})", whole)
        + paragraphs([ABOUT_TRACTS])
    )


def credible_bundles(fine_map: FineMap) -> pd.DataFrame:
    """Return a row for each bundle that a focus may be, as text."""
    rows = []
    for focus, chances in enumerate(Settings.of(fine_map).bundle_probabilities, 1):
        for name, chance in chances.items():
            rows.append((str(focus), name, f"{chance:.2f}"))
    return pd.DataFrame(rows, columns=["focus", "bundle", "probability"])


def credible_section(fine_map: FineMap) -> str:
    """Return that table, with what it means."""
    table = credible_bundles(fine_map)
    if table.empty:
        return ""
    note = (
        "The probability that a focus is each bundle, and not another or a place. Those listed "
        f"hold it with probability {CREDIBLE_LEVEL:g} if it is a bundle."
    )
    return titled(table) + tag("p", note, "note")
