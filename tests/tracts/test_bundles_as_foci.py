"""A bundle or a place, on simulated lesions and tracts."""

import contextlib
import io

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nilearn.image import smooth_img

from tiltec_sk import Disconnection, FineMapper, TiltecWarning, _cli
from tiltec_sk._compiled.focus_layout import CELL, FOCUS_SIZE, NOWHERE, PARTNER
from tiltec_sk._finemap import sampler
from tiltec_sk._finemap.agreement import check_agreement
from tiltec_sk._finemap.foci import Draws, Reported, is_paired
from tiltec_sk._finemap.kinds import Kind
from tiltec_sk._finemap.regression import Regression
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk.io import load_atlas
from tiltec_sk.plotting import plot_glass_brain
from tiltec_sk.report import load_result, methods_paragraph, save_report, save_result

pytestmark = pytest.mark.allows("related to each image's total", "beyond the images")
CAUSE = "corticospinal_L"


@pytest.fixture(scope="module")
def y(shares):
    return 3 * shares[CAUSE].to_numpy() + np.random.default_rng(0).normal(0, 0.7, len(shares))


@pytest.fixture(scope="module")
def found(cohort, tracts, y):
    mapper = FineMapper(tracts=tracts, min_overlap=5, adjust_total=True)
    return mapper.fit_transform(cohort.images, y)


@pytest.fixture(scope="module")
def search(cohort, tracts, y):
    mapper = FineMapper(tracts=tracts, min_overlap=5, adjust_total=True)
    return mapper._read(cohort.images, GivenColumns(y), Settings(each_image=None)).search


def test_a_bundle_is_named_and_mapped_along_its_course(found, cohort, tracts, shares):
    (focus,) = found.foci.itertuples()
    assert (focus.bundle, focus.credible_bundles) == (CAUSE, (CAUSE,))
    assert focus.bundle_probability > 0.95 and np.isnan(focus.radius)
    assert focus.effect == pytest.approx(3, abs=0.6)
    assert found.settings["n_bundles"] == ((shares > 0).sum() >= 5).sum()

    points = tracts.only([tracts.names.index(CAUSE)]).points
    voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(cohort.mask.affine), points)).astype(
        int
    )
    assert not found.mask.get_fdata()[*voxels.T].all()
    for name in ("probability_map", "label_map", "credible_map"):
        assert getattr(found, name).get_fdata()[*voxels.T].min() > 0.95
    assert np.linalg.norm(points - [focus.x, focus.y, focus.z], axis=1).min() < 5


def test_a_place_stays_a_place(cohort, tracts):
    options = {"min_overlap": 5, "adjust_total": True}
    found = FineMapper(tracts=tracts, **options).fit_transform(cohort.images, cohort.score)
    without = FineMapper(**options).fit_transform(cohort.images, cohort.score)
    (focus,) = found.foci.itertuples()
    assert focus.bundle_probability < 0.05
    assert (focus.bundle, focus.credible_bundles) == ("", ())
    maps = [own.probability_map.get_fdata().ravel() for own in (found, without)]
    assert np.corrcoef(maps)[0, 1] > 0.9
    assert "bundle" not in without.foci


def test_patients_with_one_deficit_need_share_no_voxel(rng):
    """Only the bundle is a candidate for this cause, so only its own test can find it."""
    masks = np.zeros((60, 64, 6, 6), np.uint8)
    masks[np.arange(30), 2 * np.arange(30), 1, 1] = 1
    masks[:, :, 4:, 4:] = rng.random((60, 64, 2, 2)) < 0.3
    line = np.array([[0, 1, 1], [63, 1, 1]])
    tracts = Tracts.of_streamlines(["long"], line, [2], np.zeros(1))
    images = nib.Nifti1Image(np.moveaxis(masks, 0, 3), np.eye(4))
    y = (np.arange(60) < 30) + rng.normal(0, 0.3, 60)
    found = FineMapper(tracts=tracts, min_overlap=5).fit_transform(images, y)
    assert found.foci["bundle"].tolist() == ["long"] and found.foci["p"][0] < 1e-6
    assert found.label_map.get_fdata()[:, 1, 1].all()


def test_without_the_likelihood_half_of_the_foci_are_bundles(search):
    geometry = search.geometry
    promise = np.ones(len(geometry.cells)) / len(geometry.cells)
    model = geometry, search.values, Regression.of(search.outcome), (1, -1)
    chains = sampler.Chains(*model, promise, np.random.default_rng(0), search.runner)
    draws = chains._run(600, 16, heat=0.0)
    foci = draws.foci
    cells = foci[~is_paired(foci), CELL].astype(int)
    counts = np.bincount(cells, minlength=len(geometry.cells))[geometry.n_places :]
    assert counts.sum() / len(cells) == pytest.approx(1 / 2, abs=0.06)
    np.testing.assert_allclose(counts, counts.mean(), rtol=0.3)
    assert foci[is_paired(foci)][:, [CELL, PARTNER + CELL]].max() < geometry.n_places
    # Under Jeffreys' prior, two foci are of one kind three times in four.
    twos = draws.select(draws.counts == 2).foci[:, CELL].reshape(-1, 2) < geometry.n_places
    assert np.mean(twos[:, 0] == twos[:, 1]) == pytest.approx(3 / 4, abs=0.05)


def draws_at(cells):
    foci = np.full((len(cells), FOCUS_SIZE), 1 / 2)
    foci[:, CELL] = cells
    foci[:, PARTNER + CELL] = NOWHERE
    return Draws(foci, np.ones(len(cells), int), np.arange(len(cells)) % sampler.N_CHAINS)


def test_the_credible_bundles_are_the_fewest_given_that_it_is_one(search):
    first = search.geometry.n_places
    kind = Kind.of(
        search.geometry, draws_at(np.repeat([0, first, first + 1, first + 2], [60, 1, 9, 30]))
    )
    assert (kind.bundle_probability, kind.credible.tolist()) == (pytest.approx(0.4), [2, 1])
    assert not kind.is_bundle and len(kind.draws.foci) == 60


def test_chains_that_each_keep_to_one_bundle_are_pointed_out(search):
    draws = draws_at(search.geometry.n_places + np.arange(3200) % 2)
    with pytest.warns(TiltecWarning, match="credible set of focus 1"):
        check_agreement(search.geometry, Reported(np.array([0.001]), draws, draws.counts))


def test_it_predicts_after_saving_and_on_a_turned_grid(found, cohort, y, tracts, tmp_path):
    predicted = found.predict(cohort.images)
    assert np.corrcoef(predicted, y)[0, 1] > 0.8
    save_result(found, tmp_path / "saved")
    loaded = load_result(tmp_path / "saved")
    assert loaded == found
    turned = cohort.images.as_reoriented([[1, -1], [0, 1], [2, 1]])
    np.testing.assert_allclose(loaded.predict(turned), predicted, atol=1e-5)
    assert len(loaded._predictor.images.bundles.tracts.bundles) < len(tracts.bundles)


def test_smoothing_leaves_the_shares_alone(cohort, tracts, shares, y):
    mapper = FineMapper(tracts=tracts, smoothing_fwhm=8, min_overlap=5)
    search = mapper._read(cohort.images, GivenColumns(y), Settings(each_image=None)).search
    rows = search.values.values[search.geometry.n_places :, :150]
    np.testing.assert_allclose(rows.T, shares[list(search.geometry.bundles)], atol=1e-6)


def test_the_report_says_whose_tracts_they_are(found, tmp_path):
    save_report(found, tmp_path / "report.html", background="mni152", viewer=False)
    page = (tmp_path / "report.html").read_text()
    assert CAUSE in page and "seen through the MNI brain" in page
    for text in (page, methods_paragraph(found), repr(found)):
        assert "not in the probabilities" in text
    assert CAUSE in plot_glass_brain(found, assume_mni=True, ax=Figure().subplots()).get_title()


def test_what_has_no_bundles_is_refused(cohort, tracts, y):
    atlas = load_atlas(cohort.mask, ["brain"])
    graded = smooth_img(cohort.images, 8)
    right = tracts.only([tracts.names.index("arcuate_R"), tracts.names.index("cingulum_R")])
    faults = {
        "atlas's regions": (FineMapper(tracts=tracts, mask=atlas), cohort.images),
        "not binary": (FineMapper(tracts=tracts), graded),
        "No bundle can be tested": (FineMapper(tracts=right, min_overlap=5), cohort.images),
        "load_tracts returns": (FineMapper(tracts="atlas.trk"), cohort.images),
    }
    for words, (mapper, images) in faults.items():
        with pytest.raises((ValueError, TypeError), match=words):
            mapper.fit(images, y)


def test_the_command_adds_all_of_it(cohort, tracts, y, tmp_path, monkeypatch, save_tck, lines_of):
    monkeypatch.chdir(tmp_path)
    for folder in ("masks", "tracts"):
        (tmp_path / folder).mkdir()
    ids = [f"sub-{number}" for number in range(150)]
    for number, name in enumerate(ids):
        cohort.images.slicer[..., number].to_filename(f"masks/{name}.nii")
    table = pd.DataFrame({"id": ids, "score": y, "sex": np.arange(150) % 2})
    table.to_csv("table.csv", index=False)
    for number, name in enumerate(tracts.names):
        save_tck(f"tracts/{name.replace(CAUSE, '=<b>')}.tck", lines_of(tracts.only([number])))

    def run(line):
        with contextlib.redirect_stdout(io.StringIO()) as said:
            assert _cli.main(line.split()) == 0
        return said.getvalue()

    line = "lesions masks table.csv --outcome score --worse higher --adjust-total --tracts tracts"
    assert "not the patients' own" in run(f"{line} --min-overlap 5 --folds 2 --out out")
    assert load_result("out/fine_map").foci["bundle"].tolist() == ["=<b>"]
    assert pd.read_csv("out/bundles.tsv", sep="\t")["bundle"][0] == "'=<b>"
    saved = pd.read_csv("out/disconnection.tsv", sep="\t", index_col="id").loc[ids]
    expected = Disconnection(tracts).transform(cohort.images)
    np.testing.assert_allclose(saved["arcuate_L"], expected["arcuate_L"])
    page = (tmp_path / "out/report.html").read_text()
    assert "=&lt;b&gt;" in page and "=<b>" not in page

    run("predict out masks --out new.tsv")
    assert pd.read_csv("new.tsv", sep="\t")["predicted"].corr(table["score"]) > 0.8
    assert "only tested one by one" in run(f"{line} --moderator sex --overwrite --out out")
    assert (tmp_path / "out/bundles.tsv").exists() and not (tmp_path / "out/fine_map").exists()
