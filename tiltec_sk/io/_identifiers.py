"""Matching the identifiers in a table to file names."""

import itertools
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from tiltec_sk._formats.pictures import PICTURE_SUFFIXES
from tiltec_sk._formats.surfaces import SURFACE_SUFFIXES
from tiltec_sk._formats.volumes import VOLUME_SUFFIXES
from tiltec_sk._utils.messages import advise, quote, warn
from tiltec_sk._validation.subjects import session_advice

_TOKEN = re.compile(r"\d+|[^\W\d_]+")
# Numbers that describe a scan rather than a person.
_NOT_A_SUBJECT = re.compile(
    r"(?<![a-z])(?:(?:ses|session|visit|run|res|echo)[-_]?\d+|(?:mni|fsaverage|fwhm)\d+|\d+(?:\.\d+)?mm)"
    r"|(?<=[-_.])(?:t[12]|v\d)(?!\d)"
)
_SUBJECT_WORDS = ("sub", "subj", "subject", "patient")
_NEUTRAL_WORDS = {"lesion", "lesions", "mask", "roi", "voi"}
_FIX = advise(
    "Pass only the files you mean, or put each file's name in the table and name that column "
    "with {id_column}."
)

Key = tuple[str, ...]
Pairs = set[tuple[int, int]]  # of a row and a file


def identifier_pairs(ids: Sequence[str], names: Sequence[str]) -> Pairs:
    """Pair each row with every file whose name holds its identifier."""
    ids = [_normal(text) for text in ids]
    paths = [_normal(name) for name in names]
    pairs = set(_exact_pairs(ids, paths))
    taken = {file for _, file in pairs}
    loose = {row: text for row, text in enumerate(ids) if text and _stem(text) == text}
    return pairs | set(_loose_pairs(loose, [_stem(path) for path in paths], taken))


def match_identifiers(ids: Sequence[str], names: Sequence[str]) -> dict[int, int]:
    """Map rows to files, one to one. A row or a file with two partners is an error."""
    pairs = identifier_pairs(ids, names)
    ids = [_normal(text) for text in ids]
    files_of = defaultdict(list)
    rows_of = defaultdict(list)
    for row, file in sorted(pairs):
        files_of[row].append(file)
        rows_of[file].append(row)
    for row, files in files_of.items():
        if len(files) > 1:
            quoted = quote(names[file] for file in files)
            fix = session_advice([names[file] for file in files]) or _FIX
            raise ValueError(f"The identifier {ids[row]!r} matches several files: {quoted}. " + fix)
    for file, rows in rows_of.items():
        if len(rows) > 1:
            raise ValueError(
                f"The file {names[file]!r} matches several rows: {quote(ids[r] for r in rows)}. "
                + advise("Keep one row for each file, choose a {session}, or put file names in ")
                + advise("the table and name their column with {id_column}. If they are one ")
                + advise("person's visits, name the column of people with {subjects}.")
            )
    check_one_numbering(pairs, ids, names)
    return {row: files[0] for row, files in files_of.items()}


def check_one_numbering(pairs: Pairs, ids: Sequence[str], names: Sequence[str]) -> None:
    """Warn if 7 was matched to patient07 and 8 to control08."""
    paths = [_normal(names[file]) for row, file in sorted(pairs) if _normal(ids[row]).isdecimal()]
    series = {re.sub(r"\d.*|[\W_]", "", path): path for path in paths}
    if len(series) > 1:
        warn(
            f"Bare numbers were matched to files named in different ways: {quote(series.values())}."
            " Check that these share one numbering. " + _FIX
        )


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("\\", "/")


def _stem(name: str) -> str:
    suffixes = (*VOLUME_SUFFIXES, *PICTURE_SUFFIXES, *SURFACE_SUFFIXES)
    return next((name.removesuffix(end) for end in suffixes if name.endswith(end)), name)


def _tails(path: str) -> list[str]:
    parts = path.split("/")
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _exact_pairs(ids: list[str], paths: list[str]) -> Iterator[tuple[int, int]]:
    """Pair identifiers with the files that they spell out, with or without an extension."""
    by_path = defaultdict(list)
    by_tail = defaultdict(list)
    for file, path in enumerate(paths):
        by_path[_stem(path)].append(file)
        for tail in _tails(_stem(path)):
            by_tail[tail].append(file)
    for row, text in enumerate(ids):
        stem = _stem(text)
        files = by_tail.get(stem, [])
        if stem != text:  # a file name, perhaps with the folders of another computer
            files = files or [file for tail in _tails(stem) for file in by_path.get(tail, [])]
            files = [file for file in files if paths[file].endswith(text[len(stem) :])] or files
        yield from ((row, file) for file in files)


def _key(words: Sequence[str]) -> Key:
    return tuple(word.lstrip("0") or "0" if word.isdecimal() else word for word in words)


def _loose_pairs(
    ids: dict[int, str], stems: list[str], taken: set[int]
) -> Iterator[tuple[int, int]]:
    """Pair identifiers with the names that hold them as whole words and numbers."""
    rows_of = defaultdict(list)
    for row, text in ids.items():
        rows_of[_key(_TOKEN.findall(text))].append(row)
    longest = max(map(len, rows_of), default=0)
    shared = os.path.commonprefix(stems)  # noqa: RUF071 (letters, not folders)
    # With one form of identifier, such as sub-N, a file may be named by the number alone.
    forms = {key[:-1] for key in rows_of if key and key[-1].isdecimal()}
    form = forms.pop() if len(forms) == 1 else None
    for file, (stem, numbers) in enumerate(zip(stems, _subject_numbers(stems), strict=True)):
        if file in taken:
            continue
        for key, span in _runs(stem, shared, longest):
            if key not in rows_of:
                continue
            if key[0].isdecimal():
                covered = {number for start, number in numbers.items() if start in span}
                if not covered:
                    continue
                if covered != set(numbers.values()) and all(map(str.isdecimal, key)):
                    raise ValueError(
                        f"The name {stem!r} holds several numbers, so it may or may not belong to "
                        f"the identifier {ids[rows_of[key][0]]!r}. Write identifiers as the names "
                        "have them, with their letters, or put each file's name in the table."
                    )
            yield from ((row, file) for row in rows_of[key])
        rest = _key([word for word in _TOKEN.findall(stem) if word not in _NEUTRAL_WORDS])
        if form and len(rest) == 1:
            yield from ((row, file) for row in rows_of.get(form + rest, []))


def _subject_numbers(stems: list[str]) -> list[dict[int, str]]:
    """Find, by position, the numbers in each name that could say whose file it is."""
    subject_numbers = []
    for stem in stems:
        blanked = _NOT_A_SUBJECT.sub(lambda match: " " * len(match[0]), stem)
        searched = blanked if re.search(r"\d", blanked) else stem
        numbers = {}
        for rank, match in enumerate(re.finditer(r"([^\W\d_]*)[\W_]?(\d+)", searched)):
            numbers[match.start(2)] = _key([*match.groups(), str(rank)])
        subject_numbers.append(numbers)

    counts = Counter(key for numbers in subject_numbers for key in set(numbers.values()))
    constant = {key for key, count in counts.items() if count == len(stems) > 1}
    candidates = []
    for numbers in subject_numbers:
        varying = {start: key for start, key in numbers.items() if key not in constant}
        candidates.append({start: key[1] for start, key in (varying or numbers).items()})
    return candidates


def _runs(stem: str, shared: str, longest: int) -> Iterator[tuple[Key, range]]:
    """Yield every run of words and numbers in a name that could be an identifier."""
    tokens = list(_TOKEN.finditer(stem))
    words = [token[0] for token in tokens]
    glued = [False, *(a.end() == b.start() for a, b in itertools.pairwise(tokens)), False]
    for first, token in enumerate(tokens):
        heads = [token[0]]
        if not token[0].isdecimal():  # SPM and others put letters in front: wsub-01
            cuts = range(1, min(len(shared) - token.start() + 1, len(token[0])))
            heads += [token[0][cut:] for cut in cuts]
            heads += [word for word in _SUBJECT_WORDS if token[0].endswith(word)]
        # An identifier may follow the word in patient07, but not begin inside the code a1b2.
        inside = glued[first] and (not token[0].isdecimal() or glued[first - 1])
        if inside and token.start() > len(shared):
            continue
        for last in range(first, min(first + longest, len(tokens))):
            # It may end before a word, as in 7lesion, but 7b is not 7 and ab1 is not ab.
            if glued[last + 1] and (words[last + 1].isdecimal() or len(words[last + 1]) < 3):
                continue
            for head in heads if last > first or len(token[0]) > 2 else heads[:1]:
                yield (
                    _key([head, *words[first + 1 : last + 1]]),
                    range(token.start(), tokens[last].end()),
                )
