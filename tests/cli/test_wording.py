"""One message, worded for Python and for the command line."""

import ast
import pickle
import re
from pathlib import Path

import pytest

from tiltec_sk._cli.messages import wording
from tiltec_sk._utils.messages import advise, option

PACKAGE = Path(__file__).parents[2] / "tiltec_sk"


@pytest.mark.parametrize(
    ("message", "python", "command"),
    [
        (
            advise('Pass {decimal:","} or {missing}.', missing=[-9, "n/d"]),
            """Pass decimal="," or missing=[-9, 'n/d'].""",
            'Pass --decimal "," or --missing -9 "n/d".',
        ),
        (
            advise("Set {adjust_total:True}, or {id_column}."),
            "Set adjust_total=True, or id_column=.",
            "Set --adjust-total, or --id-column.",
        ),
        (
            "No column 'x=1 {y}'. " + ("Try " + option("n_permutations")) + ".",
            "No column 'x=1 {y}'. Try n_permutations.",
            "No column 'x=1 {y}'. Try --n-permutations.",
        ),
        ("No sheet=1.csv\n\x1b[2J", "No sheet=1.csv\n\x1b[2J", "No sheet=1.csv \\x1b[2J"),
    ],
)
def test_each_audience_gets_its_words_and_users_text_is_left_alone(message, python, command):
    error = pickle.loads(pickle.dumps(ValueError(message)))  # as it comes back from a worker
    assert (str(error), wording(error)) == (python, command)


def test_no_reader_spells_out_a_keyword_for_python_alone():
    flags = re.findall(r'"--([a-z-]{3,})"', (PACKAGE / "_cli/parser.py").read_text("utf-8"))
    keyword = re.compile(rf"\b({'|'.join(flags).replace('-', '_')})=")
    spelled = [
        text.value
        for path in (PACKAGE / "io").glob("*.py")
        for call in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(call, ast.Call | ast.Return)
        for text in ast.walk(call)
        if isinstance(text, ast.Constant) and keyword.search(str(text.value))
    ]
    assert "id-column" in flags and spelled == []
