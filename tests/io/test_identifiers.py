import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk.io._identifiers import match_identifiers

pytestmark = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
numbers = st.lists(st.integers(1, 25), min_size=2, max_size=15, unique=True)


@pytest.mark.parametrize(
    ("id_form", "file_form"),
    [
        ("sub-{}", "bwsrsub-{}_lesion.nii.gz"),
        ("SUB_{:03}", "sub{}.voi"),
        ("{}", "patient{:02}.nii"),
        ("{}", "sub-{:02}_ses-1_T2w_2mm_mask.nii"),
        ("{}", "study3_{}_1.nii"),
        ("{}", "sub-{0}/anat/sub-{0}_mask.nii"),
        ("sub-{}", "sub-{}/lesion.nii"),
        ("sub-{}", "lesion_{}.nii"),
        ("P{}", "wP{}lesion.nii"),
        ("01-{:03}", "01-{:03}_lesion.nii"),
        ("C:\\data\\{}.voi", "{}.voi"),
    ],
)
@given(rows=numbers, files=numbers)
def test_numbers_meet_only_themselves(id_form, file_form, rows, files):
    found = match_identifiers([*map(id_form.format, rows)], [*map(file_form.format, files)])
    assert found == {row: files.index(n) for row, n in enumerate(rows) if n in files}


@pytest.mark.parametrize(
    ("identifier", "names"),
    [
        ("sub-2", ["sub-21.nii", "sub-12.nii", "sub-2b.nii"]),
        ("2", ["sub-5_ses-2.nii", "sub-6_ses-1.nii"]),
        ("1", ["p5_T1.nii", "p6_T2.nii"]),
        ("C1", ["HC1.nii", "C2.nii"]),
        ("AB", ["CAB.nii", "AB1.nii", "ABC.nii"]),
        ("patient7", ["control7.nii", "control8.nii"]),
        ("a/1.nii", ["b/1.nii", "a/2.nii"]),
        ("1.2", ["12.nii", "1.21.nii"]),
    ],
)
def test_near_misses_do_not_match(identifier, names):
    assert match_identifiers([identifier], names) == {}


@pytest.mark.parametrize(
    ("ids", "names", "message"),
    [
        (["sub-2"], ["sub-2.nii", "sub-2_old.nii"], "several files"),
        (["sub-2"], ["sub-2.nii", "sub-2.voi"], "several files"),
        (["7"], ["patient07.nii", "control07.nii"], "several files"),
        (["7", "07"], ["p7.nii", "p8.nii"], "several rows"),
        (["p7", "p7"], ["p7.nii"], "several rows"),
        (["1"], ["site1_p7.nii", "site2_p8.nii"], "several numbers"),
    ],
)
def test_ambiguity_is_refused(ids, names, message):
    with pytest.raises(ValueError, match=message):
        match_identifiers(ids, names)


def test_spelled_out_names_settle_it():
    assert match_identifiers(["p1_2", "p1"], ["p1.nii", "p1_2.nii"]) == {0: 1, 1: 0}
    assert match_identifiers(["1.voi"], ["1.nii", "1.voi", "1_old.voi"]) == {0: 1}


def test_two_numberings_are_pointed_out():
    with pytest.warns(TiltecWarning, match="one numbering"):
        match_identifiers(["7", "8"], ["patient07.nii", "control08.nii"])
