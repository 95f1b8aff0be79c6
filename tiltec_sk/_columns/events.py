"""Read who had an event. Reading it the wrong way round would spoil a study in silence."""

from typing import Any

from tiltec_sk._columns.cells import comparable
from tiltec_sk._columns.column import Column, Entries
from tiltec_sk._columns.labels import split_labels
from tiltec_sk._columns.titles import names_no_event
from tiltec_sk._columns.words import means_missing, plain, shown
from tiltec_sk._utils.messages import Message, quote

# Words that say what happened, whatever the column is called.
_STATES = {
    **dict.fromkeys(["event", "dead", "died", "death", "deceased"], True),
    **dict.fromkeys(["no event", "censored", "alive", "living", "survived"], False),
}
# Answers to the question that the column's title asks.
_ANSWERS: dict[Any, bool] = {
    **dict.fromkeys([1, "yes", "y", "true", "t"], True),
    **dict.fromkeys([0, "no", "n", "false", "f"], False),
}
_CODING = "1 or True where the event happened, and 0 or False where the time is censored"


def read_event(entries: Entries) -> Column:
    """Return truth values, each with the word that stood for it as its label."""
    values = entries.values.astype(object)
    levels = values.dropna().unique().tolist()
    written = split_labels(levels)
    codes = {}
    words = {}
    for level in levels:
        code, label = written.get(level, (level, entries.labels.get(level)))
        codes[level] = _key(code)
        words[level] = label or shown(level)
    meanings = {level: _STATES.get(plain(word)) for level, word in words.items()}
    if None in meanings.values():
        meanings = _as_answers(entries, codes, words)
    labels = {}
    for level, word in words.items():
        if isinstance(_key(word), str) and plain(word) not in ("true", "false"):
            labels[meanings[level]] = word
    return Column(values.map(meanings).infer_objects(), "classes", labels)


def _key(value: Any) -> Any:
    """Return a value as a number, or else as a plain word."""
    number = comparable(shown(value))
    return number if isinstance(number, float) else plain(value)


def _as_answers(entries: Entries, codes: dict[Any, Any], words: dict[Any, str]) -> dict[Any, Any]:
    """Read yes and no: by the labels if these say so, and else by codes that no label gainsays."""
    meanings = {level: _ANSWERS.get(_key(word)) for level, word in words.items()}
    if None in meanings.values():
        meanings = {level: _ANSWERS.get(code) for level, code in codes.items()}
    for level, word in words.items():
        if meanings[level] not in _possible_meanings(word):
            raise ValueError(
                f"{entries.title} holds {quote(sorted(words.values()))}, which does not say beyond "
                f"doubt who had the event. Write {_CODING}."
            )
    if names_no_event(entries.values.name):
        raise ValueError(
            f"By its name, {entries.values.name!r} could say yes for those who had no event. "
            f"Write {_CODING}, and call the column 'event'"
            + Message(" (for a Series, by .rename).", ".")
        )
    return meanings


def _possible_meanings(label: str) -> set[bool]:
    """Return what a label leaves open: "died of stroke" cannot be a no, and "stroke" can."""
    if means_missing(label):
        return set()
    known = _STATES | _ANSWERS
    return {known[word] for word in plain(label).split() if word in known} or {True, False}
