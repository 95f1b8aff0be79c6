"""Words that sort rows into kinds: slips of the pen, and labels that stand for no value."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from tiltec_sk._columns.words import means_missing
from tiltec_sk._utils.limits import MAX_OUTCOMES
from tiltec_sk._utils.messages import Message, advise, quote, warn

_RARE = 0.1  # of the commoner spelling's rows; what is rarer is taken for a slip
_SHORTEST_WORD = 3  # letters; shorter ones, like numerals and acronyms, are codes
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][a-z\xdf-\u024f]*|\d+")
_CODE = re.compile(r"\d+|[IVXivx]+")
_LONGEST_ACRONYM = 4
# A smaller class is likelier a slip than a group.
_SMALLEST_CLASS = 5  # images
_LEAST_SHARE = 0.01


def warn_of_misspelling(values: Iterable[Any], name: str) -> None:
    """Warn of a rare value that is one slip of the pen away from a common one."""
    counts = Counter(value for value in values if isinstance(value, str))
    alike = defaultdict(list)
    for text in counts:
        for shortened in _shortened(text.casefold()):
            alike[shortened].append(text)
    for texts in alike.values():
        common = max(texts, key=counts.__getitem__)
        for rare in texts:
            few = counts[rare] <= max(_RARE * counts[common], 1) and counts[common] > 2
            if few and _is_slip(rare, common):
                warn(
                    f"{name} is {rare!r} in {counts[rare]:,} and {common!r} in {counts[common]:,} "
                    "rows. If the first is a misspelling, correct it: it counts as another kind."
                )
                return


def _is_slip(rare: str, common: str) -> bool:
    """Tell whether two near texts differ within a word, and not in a number, letter or acronym."""
    words = _WORD.findall(rare)
    meant = _WORD.findall(common)
    if "".join(words).casefold() == "".join(meant).casefold():  # in a space or a sign
        return rare.casefold() != common.casefold() and not re.search(r"[\d+]|-$", rare + common)
    pairs = [(a, b) for a, b in zip(words, meant, strict=False) if a.casefold() != b.casefold()]
    if len(words) != len(meant) or len(pairs) != 1:
        return False
    word, right = pairs[0]
    if len(right) < _SHORTEST_WORD or _CODE.fullmatch(right) or _CODE.fullmatch(word):
        return False
    is_acronym = len(right) == _SHORTEST_WORD or (
        right.isupper() and len(right) <= _LONGEST_ACRONYM
    )
    replaced = len(word) == len(right) and sorted(word.casefold()) != sorted(right.casefold())
    return not (is_acronym and replaced)


def check_categories(column: pd.Series, name: str, *, is_outcome: bool) -> None:
    """Refuse a code for missing among a score's categories, and point out other words there."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    levels = pd.Series(column.dropna().unique().tolist(), dtype=object)
    is_word = pd.to_numeric(levels, errors="coerce").isna()
    words = levels[is_word].tolist()
    mixed = is_word.any() and (~is_word).sum() > 1
    if (absent := list(filter(means_missing, words))) and (is_outcome or mixed):
        raise ValueError(
            f"{name} has the category {quote(absent)}, which would count as a value. Leave those "
            + advise("images out, as a reader of tiltec_sk.io does with {missing}.", missing=absent)
        )
    if mixed and column.cat.ordered:
        use = "a step in the order of its categories" if is_outcome else "a category of its own"
        warn(
            f"{name} mixes numbers with {quote(words)}, so each value counts as {use}. If one "
            "stands for no value, leave those images out; otherwise give it as a number."
        )


def check_classes(classes: pd.Series, name: str) -> None:
    """Refuse a class of an outcome that is a slip, stands for no value or is too small to test."""
    counts = classes.value_counts()
    fix = "Correct it or, if it stands for no value, " + Message(
        "leave those images out. To keep it as a class, pass pandas.get_dummies(y).",
        "name it after --missing.",
    )
    if pd.to_numeric(counts.index.astype(object), errors="coerce").notna().all():
        fix += " If these numbers are a quantity, " + Message(
            "pass them as numbers, and not as a categorical.", "leave it out of --categorical."
        )
    for common, rare in itertools.combinations(counts.index[:MAX_OUTCOMES], 2):
        if _is_near(rare, common):
            raise ValueError(
                f"{name} is {rare!r} in {counts[rare]:,} and {common!r} in {counts[common]:,} "
                "rows, which is nearly the same spelling. " + fix
            )
    if absent := list(filter(means_missing, counts.index)):
        raise ValueError(f"{name} has the class {quote(absent)}, which is no outcome. " + fix)
    if counts.min() < max(_SMALLEST_CLASS, _LEAST_SHARE * len(classes)):
        raise ValueError(
            f"{name} is {counts.idxmin()!r} in only {counts.min():,} of {len(classes):,} rows, "
            "too few for a class of its own. " + fix
        )


def _is_near(rare: str, common: str) -> bool:
    """Tell whether one word is a slip of the pen for another, or that word cut short."""
    short, long = sorted((re.sub(r"\W", "", text.casefold()) for text in (rare, common)), key=len)
    if short == long:
        return _is_slip(rare, common)
    if long == f"a{short}":  # as in atypical
        return False
    if _shortened(short) & _shortened(long) and _is_slip(rare, common):
        return True
    whole = re.sub("['’]", "", max(rare, common, key=len))
    is_word = whole.isalpha() and not (_CODE.fullmatch(whole) or len(_WORD.findall(whole)) > 1)
    return is_word and len(long) >= _SHORTEST_WORD and long.startswith(short)


def _shortened(text: str) -> set[str]:
    """Return a text, whole and less each letter. Two that are one edit apart share one of these."""
    return {text, *(text[:k] + text[k + 1 :] for k in range(len(text)))}
