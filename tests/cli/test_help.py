import re
import shlex

import pytest

from tiltec_sk._cli.help import LEADS
from tiltec_sk._cli.parser import parse


@pytest.mark.parametrize("command", LEADS)
def test_help_leads_with_a_valid_example_and_a_few_flags(command, capsys):
    with pytest.raises(SystemExit):
        parse([command, "--help"])
    text = capsys.readouterr().out
    example = re.search(r"example:\n  tiltec (.+?)\n\n", text, re.DOTALL)
    assert text.count("\n", 0, example.start()) < 6
    words = shlex.split(example[1].replace("\\\n", ""))
    assert parse(words).command == command

    first = re.search(r"what most people need:\n(.+?)\n\n", text, re.DOTALL)
    common = re.findall(r"^  (--[\w-]+)", first[1], re.MULTILINE)
    assert {word for word in words if word.startswith("--")} <= set(common)
    assert len(common) < 12
    listed = re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)
    assert listed[: len(common)] == common
    assert len(set(listed)) == len(listed)
