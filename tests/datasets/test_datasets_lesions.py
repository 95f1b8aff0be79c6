import numpy as np
import pytest
from nibabel.affines import apply_affine
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tiltec_sk import datasets


@pytest.fixture(scope="module")
def cohort():
    return datasets.make_lesion_cohort(random_state=0)


def test_lesions_are_binary_skewed_and_in_the_left_brain(cohort):
    lesions = np.asarray(cohort.images.dataobj)
    touched = lesions.any(axis=-1)
    assert lesions.max() == 1
    assert cohort.mask.get_fdata()[touched].all()
    assert apply_affine(cohort.images.affine, np.argwhere(touched))[:, 0].max() < 0
    assert_allclose(cohort.volumes, lesions.sum(axis=(0, 1, 2)) * 0.027)
    assert stats.skew(cohort.volumes) > 1


def test_planted_region_survives_bonferroni(cohort):
    lesions = np.asarray(cohort.images.dataobj)[cohort.region.get_fdata() > 0].astype(int)
    total, n_voxels = lesions.sum(axis=1), cohort.mask.get_fdata().sum()
    p = stats.hypergeom.sf(lesions @ cohort.deficit - 1, 200, cohort.deficit.sum(), total)
    assert np.median(p) * n_voxels < 0.05
    assert cohort.deficit.mean() == 0.3
    assert cohort.score[cohort.deficit].min() > cohort.score[~cohort.deficit].max()


def test_seed_fixes_the_lesions_at_any_resolution_and_effects_can_be_removed(cohort):
    options = {"resolution": 6, "effect": 0, "random_state": 0}
    null, by_volume = (datasets.make_lesion_cohort(volume_effect=v, **options) for v in (0, 2))
    assert_array_equal(null.images.dataobj, by_volume.images.dataobj)
    assert_allclose(null.volumes, cohort.volumes, atol=0.216)
    assert abs(np.corrcoef(null.score, np.log(null.volumes))[0, 1]) < 0.2
    assert np.corrcoef(by_volume.score, np.log(null.volumes))[0, 1] > 0.8


@pytest.mark.parametrize(
    "change", [{"n_patients": 1}, {"resolution": 2.5}, {"resolution": 20}, {"prevalence": 30}]
)
def test_bad_input_is_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        datasets.make_lesion_cohort(**change)
