"""Several outcomes, classes and pairs under one rate, against separate fits and brute force."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare, false_discovery_control

import tiltec_sk as tt
from tiltec_sk._model.families import default_design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._relabelling.together import Donors
from tiltec_sk._spaces.maps import flat
from tiltec_sk._stacks import base
from tiltec_sk._validation.outcomes import Labels
from tiltec_sk.io import load_atlas

pytestmark = pytest.mark.allows("related to each image's total")
N, Tilted, Permuted = 90, tt.TiltedECThresholder, tt.PermutationThresholder
DIRECTIONS = {"naming": "less", "errors": "greater", "impaired": "two-sided"}


@pytest.fixture
def masks(noise):
    return noise(N, 1.2, 14, 12) > 0.9


@pytest.fixture
def table(masks, rng):
    shared = rng.normal(size=N)
    table = pd.DataFrame(
        {
            "naming": shared - 4 * masks[:, 3, 3],
            "errors": np.exp(shared / 2) + 4 * masks[:, 10, 8],
            "impaired": np.where(shared + rng.normal(size=N) > 0, "yes", "no"),
        }
    )
    return table.mask(np.arange(N)[:, None] % [7, 5, 89] == [0, 1, 2])


def alone(X, table, name, given=(), **options):
    rows = table[name].notna().to_numpy()
    given = {key: values[rows] for key, values in dict(given).items()}
    return Tilted(alternative=DIRECTIONS[name], **options).fit(X[rows], table[name][rows], **given)


@pytest.mark.parametrize(
    "options",
    [
        {"min_overlap": 12},
        {"adjust_total": True, "smoothing_fwhm": 2},
        {"search_fwhm": [0, 3]},
        {"null": "stationary"},
        {"null": "gaussian", "min_overlap": 0.15},
    ],
)
@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.allows("not stationary")
def test_each_outcome_keeps_its_own_null_and_their_expectations_add(
    masks, table, options, covariates, rng
):
    given = {"confounds": rng.normal(size=N), "groups": np.arange(N) % 2} if covariates else {}
    joint = Tilted(alternative=DIRECTIONS, **options).fit(masks, table, **given)
    result, expected = joint.transform(), 0
    for name in table:
        single = alone(masks, table, name, given, **options)
        own = single.transform()
        for field in ("mask", "stat_map", "score_map", "effect_map"):
            ours, theirs = flat(getattr(result, field)[name]), flat(getattr(own, field))
            np.testing.assert_allclose(ours, theirs, atol=2e-3)
        count = single._fits.plain.inference.correction.p_value(np.array(result.threshold))
        expected += count if options.get("null") == "gaussian" else -np.log1p(-count)
    assert expected == pytest.approx(
        0.05 if options.get("null") == "gaussian" else 0.0513, rel=0.01
    )


def test_the_tables_name_the_outcome(masks, table):
    result = Tilted(alternative=DIRECTIONS).fit_transform(masks, table)
    columns = ["outcome", "sign", "peak_0", "peak_1"]
    assert sorted(result.clusters[columns][:2].values.tolist()) == [
        ["errors", 1, 10, 8],
        ["naming", -1, 3, 3],
    ]
    assert result.clusters["peak_p"].is_monotonic_increasing
    for row in result.clusters.itertuples():
        assert np.sum(result.label_map[row.outcome] == row.cluster) == row.size
    assert (
        result.strongest["outcome"] == result.peaks()["outcome"][0] == result.clusters["outcome"][0]
    )
    assert [own["n_images"] for own in result.settings["by_outcome"]] == table.count().tolist()
    assert "Nothing is significant for impaired" in repr(result)
    assert "does not show that they differ" in repr(result)


def test_arrays_and_one_column(masks, table):
    values = table[["naming", "errors"]].to_numpy()
    with pytest.warns(tt.TiltecWarning, match="have none of the outcomes"):
        result = Tilted(alternative="two-sided").fit_transform(masks, values)
    assert list(result.p_map) == [0, 1] and set(result.clusters["outcome"]) == {0, 1}
    column = pd.DataFrame({"a": masks[:, 3, 3]})
    assert Tilted().fit_transform(masks, column).p_map.shape == (14, 12)


@pytest.mark.parametrize("options", [{}, {"cluster_forming_p": 0.01}, {"statistic": "tfce"}])
def test_copies_of_an_outcome_cost_nothing_when_relabelled_together(masks, options, rng):
    y = rng.normal(size=N)
    test = Permuted(n_permutations=3000, random_state=0, **options)
    copies = test.fit(masks, np.column_stack([y, 2 * y, y + 1])).null_maxima_
    single = test.fit(masks, y).null_maxima_
    separate = test.fit(masks, rng.normal(size=(N, 3))).null_maxima_
    assert np.median(copies) == pytest.approx(np.median(single), rel=0.03)
    assert np.median(separate) > 1.1 * np.median(single)


@pytest.mark.parametrize("k", [1, 6])
def test_the_null_is_that_of_permuting_whole_rows(masks, k, rng):
    y = np.exp(rng.normal(size=(N, 1)) + 0.5 * rng.normal(size=(N, 3)))
    y[:, 1], y[:9, 2] = -y[:, 1], np.nan
    test = Permuted(statistic="z", k=k, n_permutations=4000, random_state=0)
    test.set_params(alternative={0: "greater", 1: "less", 2: "greater"}).fit(masks, y)
    brute = []
    for _ in range(2000):
        each = []
        for sign, column in zip((1, -1, 1), rng.permutation(y).T, strict=True):
            x, own = masks.reshape(N, -1)[~np.isnan(column)], column[~np.isnan(column)]
            each.append(sign * (own - own.mean()) @ x / own.std() / x.std(axis=0) / len(x) ** 0.5)
        brute.append(np.sort(np.ravel(each))[-k])
    for share in (0.5, 0.9):
        passed = np.mean(np.array(brute) > np.quantile(test.null_maxima_, share))
        assert passed == pytest.approx(1 - share, rel=0.2)


def design_of(y, rows, confounds=None):
    confounds = np.empty((len(y), 0)) if confounds is None else confounds
    names, groups = ["c"] * confounds.shape[1], np.zeros(len(y), int)
    design = Outcome(Labels(y, "y", None), default_design, confounds, names, groups).fit()
    design.order = rows[design.order]
    return design


@given(st.integers(0, 10**6))
def test_together_each_outcome_still_gets_every_order_equally_often(seed):
    rng = np.random.default_rng(seed)
    small, large = (
        design_of(np.array([0.0, 1, 3]), np.array([1, 4, 5])),
        design_of(rng.random(7), np.arange(7)),
    )
    donors = Donors.of_each([small, large], np.zeros(7, int), seed)[0]
    counts = np.unique(donors.draw(small, rng, 1200), axis=0, return_counts=True)[1]
    assert len(counts) == 6 and chisquare(counts).pvalue > 1e-4


def test_complete_outcomes_get_one_permutation_of_their_rows(rng):
    y = rng.normal(size=40)
    designs = design_of(y, np.arange(40)), design_of(np.round(y**2), np.arange(40))
    each = zip(Donors.of_each(designs, np.zeros(40, int), 0), designs, strict=True)
    first, second = (donors.draw(own, np.random.default_rng(1), 9) for donors, own in each)
    partners = np.take_along_axis(second, first.argsort(axis=1), axis=1)
    np.testing.assert_allclose(partners, np.tile(designs[1].observed[y.argsort()], (9, 1)), 1e-6)


def test_together_missing_values_do_not_weaken_the_dependence(rng):
    y = rng.normal(size=(2, 300)) + 3 * rng.normal(size=300)
    designs = design_of(y[0], np.arange(300)), design_of(y[1, :150], np.arange(150))
    each = zip(Donors.of_each(designs, np.zeros(300, int), 0), designs, strict=True)
    first, second = (donors.draw(own, np.random.default_rng(1), 200) for donors, own in each)
    drawn = np.corrcoef(first[:, :150].ravel(), second.ravel())[0, 1]
    assert drawn == pytest.approx(np.corrcoef(y[:, :150])[0, 1], abs=0.04)


def test_together_two_classes_keep_their_fitted_chances_and_their_dependence(rng):
    age, shared = rng.normal(size=(2, 200))
    binary = design_of((age + shared > 0.5).astype(float), np.arange(200), age[:, None])
    numeric = design_of(age[:170] + shared[:170], np.arange(170), age[:170, None])
    each = zip(
        Donors.of_each([binary, numeric], np.zeros(200, int), 0), (binary, numeric), strict=True
    )
    first, second = (donors.draw(own, np.random.default_rng(1), 4000) for donors, own in each)
    np.testing.assert_allclose(np.mean(first > 0, axis=0), binary.means, atol=0.03)
    assert np.var((first > 0).sum(axis=1)) == pytest.approx(binary.means @ (1 - binary.means), 0.1)
    places = np.argsort(binary.order)[numeric.order]
    assert np.corrcoef(first[:, places].ravel(), second.ravel())[0, 1] > 0.2


def test_the_false_discovery_rate_is_over_all_outcomes(masks, table):
    result = Tilted(alternative=DIRECTIONS, control="fdr").fit_transform(masks, table)
    q = false_discovery_control(flat(result.p_uncorrected_map))
    np.testing.assert_allclose(flat(result.q_map), q)
    np.testing.assert_array_equal(flat(result.label_map) > 0, q <= 0.05)
    assert result.peaks()["q"][0] == result.clusters["peak_q"][0] == q.min()


def test_chance_clusters_of_all_outcomes_add(noise, rng):
    images = noise(N, 2, 30, 30)
    y = images[:, 9, 9] + 1.5 * rng.normal(size=N)
    test = Tilted(p=0.5, cluster_forming_p=0.001)
    one, three = (test.fit_transform(images, own) for own in (y, np.tile(y, (3, 1)).T))
    counts = [-np.log1p(-result.clusters["cluster_p"][0]) for result in (one, three)]
    assert counts[1] == pytest.approx(3 * counts[0])


class Counting:
    """A lazy array that counts the values that are read from it."""

    def __init__(self, data):
        self.data, self.shape, self.dtype, self.read = data, data.shape, data.dtype, 0
        self.chunks = (len(data), 5, 6)

    def __getitem__(self, key):
        self.read += self.data[key].size
        return self.data[key]


@pytest.mark.parametrize(
    "test",
    [
        Tilted(alternative="two-sided", min_overlap=3),
        Tilted(calibrate=500, cluster_forming_p=0.01, smoothing_fwhm=2),
        Permuted(statistic="tfce", n_permutations=99),
    ],
)
@pytest.mark.allows("in the opposite direction")
def test_the_images_are_read_no_more_often_than_for_one(masks, table, test, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_VALUES", N * 60)
    one, several = Counting(masks), Counting(masks)
    test.fit(one, np.arange(N) % 7)
    result = test.set_params(random_state=0).fit_transform(several, table)
    assert several.read <= one.read + masks.size  # and then around their peaks
    monkeypatch.undo()
    np.testing.assert_allclose(
        flat(result.p_map), flat(test.fit_transform(masks, table).p_map), 1e-3
    )


@pytest.mark.parametrize(
    "test",
    [
        Tilted(calibrate=2000),
        Tilted(calibrate=2000, cluster_forming_p=0.01),
        Permuted(n_permutations=2000, k=3, random_state=0),
        Permuted(n_permutations=1000, statistic="tfce", random_state=0),
    ],
)
def test_the_error_rate_is_measured_over_all_outcomes(masks, table, test):
    test.set_params(p=0.2, alternative=DIRECTIONS).fit(masks, table)
    measured = tt.measure_error_rate(test, masks, n_permutations=1000, random_state=0)
    assert 0.12 < measured.rate < 0.25


def test_diagnostics_given_maps_and_selection(masks, table):
    test = Tilted(alternative=DIRECTIONS).fit(masks, table)
    assert list(tt.sensitivity_map(test)) == list(test.critical_maps_[0]) == list(table)
    assert tt.euler_table(test)["level"].is_unique
    assert test.transform(masks) == test.transform()
    np.testing.assert_array_equal(
        flat(test.transform(test.statistic_).p_map), flat(test.transform().p_map)
    )
    with pytest.raises(ValueError, match="a map of each"):
        test.transform(test.statistic_["naming"])
    rates = tt.compare_methods(test, masks, table, n_permutations=500, random_state=0)["error_rate"]
    assert rates["bonferroni"] <= rates["tilted"] < 0.1
    selector = tt.TiltedECSelector(alternative=DIRECTIONS).fit(masks, table)
    assert {3 * 12 + 3, 10 * 12 + 8} <= set(selector.get_support(indices=True))


def test_surfaces_and_regions(on_globes, rng):
    values, y = rng.normal(size=(1284, N)), rng.normal(size=(N, 2))
    values[700] += y[:, 1]
    found = Tilted(calibrate=500).fit_transform(on_globes(values), y).clusters
    assert found[["outcome", "hemisphere", "vertex"]].values.tolist() == [[1, "right", 58]]
    volumes = nib.Nifti1Image(values[690:702].reshape(3, 2, 2, N), np.eye(4))
    labels = nib.Nifti1Image(np.arange(1, 4, dtype="i2").repeat(4).reshape(3, 2, 2), np.eye(4))
    result = Tilted(mask=load_atlas(labels, {1: "a", 2: "b", 3: "c"})).fit_transform(volumes, y)
    assert result.clusters[["outcome", "region"]].values.tolist() == [[1, "c"]]
    assert flat(result.q_map).min() < 0.05


@pytest.fixture
def kinds(masks):
    kinds = np.where(np.arange(N) % 3, "Wernicke", "anomic")
    return pd.Series(np.where(masks[:, 3, 3], "Broca", kinds), name="type")


def test_each_class_is_tested_against_the_rest(masks, kinds):
    result = Tilted().fit_transform(
        masks, kinds.mask(kinds.index == 1, kinds[1].upper()).str.title()
    )
    assert list(result.p_map) == ["Anomic", "Broca", "Wernicke"]
    single = Tilted().fit_transform(masks, kinds == "Broca")
    np.testing.assert_allclose(result.score_map["Broca"], single.score_map)
    assert result.threshold > single.threshold and result.clusters["outcome"][0] == "Broca"
    assert "each of Anomic, Broca and Wernicke rather than the rest" in result.description


def test_each_pair_of_classes_is_tested_on_its_own_images(masks, kinds):
    result = Tilted(pairwise=True, alternative="two-sided").fit_transform(masks, kinds)
    assert list(result.p_map) == ["Broca - Wernicke", "Broca - anomic", "Wernicke - anomic"]
    rows = (kinds != "anomic").to_numpy()
    single = Tilted(alternative="two-sided").fit_transform(masks[rows], kinds[rows] == "Broca")
    np.testing.assert_allclose(result.stat_map["Broca - Wernicke"], single.stat_map)


def test_numbers_and_ordered_classes_stay_one_outcome(masks):
    codes = np.arange(N) % 3
    ordered = pd.Categorical.from_codes(codes, ["mild", "moderate", "severe"], ordered=True)
    for y in (codes, pd.Categorical(codes, ordered=True), codes.astype(str), ordered):
        np.testing.assert_array_equal(*(Tilted().fit(masks, own).statistic_ for own in (y, codes)))


@pytest.mark.parametrize(
    ("classes", "said"),
    [
        (("correct", "incorrect", "corect"), "nearly the same"),
        (("correct", "incorrect", "incorrcet"), "nearly the same"),
        (("yes", "no", "y"), "nearly the same"),
        (("Broca", "anomic", "Broca's"), "nearly the same"),
        (("fluent", "nonfluent", "non fluent"), "nearly the same"),
        (("Broca", "anomic", "unknown"), "is no outcome"),
        (("ACA", "MCA", "PCA"), None),
        (("type I", "type II", "type III"), None),
        (("A", "B", "AB"), None),
        (("typical", "atypical", "control"), None),
        (("lvPPA", "svPPA", "nfvPPA"), None),
        (("fluent", "nonfluent", "none"), None),
    ],
)
def test_a_slip_is_no_class(masks, classes, said):
    y, test = np.resize(classes, N), Tilted()
    if said is None:
        assert set(test.fit(masks, y).mask_) == set(classes)
        return
    with pytest.raises(ValueError, match=said):
        test.fit(masks, y)


def test_a_difference_is_in_each_outcomes_own_standard_deviations(masks, rng):
    a, b = 5 * masks[:, 3, 3] + rng.normal(size=N), 5 * masks[:, 10, 8] + rng.normal(size=N)
    table = pd.DataFrame({"a": 100 * a, "b": np.where(np.arange(N) < 80, b, np.nan)})
    result = Tilted(pairwise=True, alternative="two-sided").fit_transform(masks, table)
    difference = a[:80] / a[:80].std() - b[:80] / b[:80].std()
    expected = Tilted(alternative="two-sided").fit_transform(masks[:80], difference)
    np.testing.assert_allclose(result.p_map["a - b"], expected.p_map, rtol=1e-3)
    assert "a double dissociation" in repr(result) and "Unequal reliability" in repr(result)
    test = Tilted(pairwise=True, alternative={"a": "greater", "b": "less"})
    turned = test.fit_transform(masks, table * [1, -1])
    np.testing.assert_allclose(turned.p_map["a - b"], result.p_map["a - b"], rtol=1e-3)
    assert "a - reversed b" in turned.description


@pytest.mark.parametrize(
    ("options", "change", "said"),
    [
        ({"alternative": {"naming": "less"}}, None, "Give one value for each"),
        ({"alternative": DIRECTIONS | {"naming": "down"}}, None, "must be one of"),
        ({}, lambda t: t[:-1], "inconsistent numbers"),
        ({}, lambda t: t.assign(errors=1), "In outcome 'errors'.*must vary"),
        ({}, lambda t: t.assign(errors=np.nan), "Every value is missing"),
        ({}, lambda t: t.set_axis(list("aab"), axis=1), "different names"),
        ({}, lambda t: np.ones((N, 101)), "the limit is 100"),
        (
            {"pairwise": True},
            lambda t: t.assign(errors=2 * t.naming, impaired=t.errors),
            "not vary",
        ),
    ],
)
@pytest.mark.allows("have none of the outcomes")
def test_refusals(masks, table, options, change, said):
    with pytest.raises(ValueError, match=said):
        Tilted(**options).fit(masks, change(table) if change else table)


def test_parts_are_refused_with_the_reason(masks, table):
    with pytest.raises(ValueError, match="do not go with parts"):
        Tilted().fit({"a": masks, "b": masks}, table)
