"""Choosing trials or patients by the values in some columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._messages import option
from ._table import Table, fold, quote
from ._values import as_names, as_text, comparable


@dataclass(frozen=True)
class Keep:
    """A row is kept if each column holds one of its `wanted` values. `seen` gathers all values."""

    wanted: dict[str, list[str]]
    seen: dict[str, dict[Any, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, keep: Any) -> "Keep":
        """Check the readers' argument."""
        if isinstance(keep, Mapping):
            listed = {name: list(v) if isinstance(v, set) else v for name, v in keep.items()}
            pairs = [(n, v) for n in listed for v in np.ravel(np.array(listed[n], object)).tolist()]
            pairs += [(name, "") for name in listed if not np.size(listed[name])]
        else:
            rules = [keep] if np.isscalar(keep) else keep or []
            pairs = [str(rule).partition("=")[::2] for rule in rules]
        wanted: dict[str, list[str]] = {}
        for name, value in pairs:
            if not (isinstance(name, str) and name.strip() and as_text(value)):
                raise ValueError(
                    option("keep") + " takes a column and a value, as in condition=happy; got "
                    f"{keep!r:.80}."
                )
            column = next((other for other in wanted if fold(other) == fold(name)), name.strip())
            wanted.setdefault(column, []).append(as_text(value))
        return cls(wanted)

    def split(self, table: Table) -> tuple[Table, Table, list[str]]:
        """Return the rows that are kept, the others, and the reason for each of the others."""
        table.check_cells(self.wanted)
        reasons: dict[int, str] = {}
        for name, values in self.wanted.items():
            texts, allowed = as_names(table, name), set(map(comparable, values))
            meanings = {text: comparable(text) for text in dict.fromkeys(texts)}
            self.seen.setdefault(name, {}).update({v: text for text, v in meanings.items() if text})
            for row, text in enumerate(texts):
                if meanings[text] not in allowed:
                    reasons.setdefault(row, f"{name} is not {' or '.join(values)}")
        others = sorted(reasons)
        kept = table.take([r for r in range(len(table)) if r not in reasons]) if others else table
        return kept, table.take(others), [reasons[row] for row in others]

    def check_found(self) -> None:
        """Refuse a value that no table held, since it is probably mistyped."""
        for name, values in self.wanted.items():
            if unseen := [value for value in values if comparable(value) not in self.seen[name]]:
                raise ValueError(
                    option("keep")
                    + f" asks for {name} to be {quote(unseen)}, but no row has that. "
                    f"Its values are {quote(self.seen[name].values(), 10) or 'all missing'}."
                )
