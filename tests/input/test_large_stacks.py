"""zarr and dask stacks, on threads and on a Dask cluster on loopback."""

import os
from pathlib import Path

import cloudpickle
import dask.array as da
import joblib
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from tiltec_sk import PermutationThresholder, TiltedECSelector, TiltedECThresholder
from tiltec_sk._stacks import base as stack


@pytest.fixture
def stored(noise, tmp_path, monkeypatch):
    monkeypatch.setattr(stack, "BLOCK_VALUES", 80 * 256)
    images = np.exp(noise(80, 1.5, 32, 48)).astype(np.float32)
    array = zarr.create_array(tmp_path / "stack.zarr", data=images, chunks=(40, 16, 16))
    return images, array, images[:, 9, 9] > 1.5


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("fwhm", [None, 3])
def test_lazy_stacks_equal_the_array(stored, fwhm):
    images, array, y = stored
    fit = TiltedECThresholder(smoothing_fwhm=fwhm, n_jobs=2).fit_transform
    for X in (array, da.from_zarr(array)):
        np.testing.assert_allclose(fit(X, y).logp_map, fit(images, y).logp_map, atol=1e-3)


def test_cluster_reads_for_itself_and_survives_a_dead_worker(stored, client, tmp_path):
    images, array, y = stored
    driver, path, fuse = os.getpid(), str(tmp_path / "stack.zarr"), tmp_path / "fuse"

    class Watched:
        """The zarr array, which the driver may not read, and which kills a worker when armed."""

        shape, dtype, chunks = array.shape, array.dtype, array.chunks

        def __getitem__(self, key):
            assert os.getpid() != driver
            if key[1].start:
                try:
                    Path(fuse).unlink()
                    os._exit(1)
                except FileNotFoundError:
                    pass
            return zarr.open_array(path)[key]

    estimators = [
        TiltedECThresholder(smoothing_fwhm=3, adjust_total=True),
        PermutationThresholder(n_permutations=200, random_state=0, cluster_forming_p=0.01),
    ]
    expected = [estimator.fit_transform(array, y) for estimator in estimators]
    masks = [(image > 2).tolist() for image in images]  # kept as bits
    calibrated = TiltedECThresholder(calibrate=500)
    on_threads = calibrated.fit_transform(masks, y)
    assert len(cloudpickle.dumps(stack.LazyStack(array))) < array.nbytes / 50
    fuse.touch()
    with joblib.parallel_config(backend="dask"):
        assert [estimator.fit_transform(Watched(), y) for estimator in estimators] == expected
        assert not fuse.exists()
        assert calibrated.fit_transform(masks, y) == on_threads
        client.cluster.scale(1)
        assert estimators[0].fit_transform(da.from_zarr(array), y) == expected[0]


def test_a_backend_that_cannot_yield(stored):
    images, _, y = stored
    expected = TiltedECThresholder().fit_transform(images, y)
    with joblib.parallel_config(backend="multiprocessing"):
        assert TiltedECThresholder(n_jobs=2).fit_transform(images, y) == expected


def test_fits_inside_the_tasks_of_a_worker_with_two_threads(rng):
    X, model = rng.normal(size=(90, 8, 8)), make_pipeline(TiltedECSelector(), LogisticRegression())
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        Client(processes=False, n_workers=1, threads_per_worker=2, **options),
        joblib.parallel_config(backend="dask"),
    ):
        # Joblib's own limit, so that a deadlock fails the test and does not hang it.
        tasks = [joblib.delayed(cross_val_score)(model, X, X[:, 2, 3] > 0, cv=4, n_jobs=2)] * 2
        assert np.mean(joblib.Parallel(2, timeout=120)(tasks)) > 0.9
