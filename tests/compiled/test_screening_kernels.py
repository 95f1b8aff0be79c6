"""The products and the choices of screening, against NumPy."""

import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk import _compiled
from tiltec_sk._compiled import byte_lanes, screening
from tiltec_sk._compiled.layout import MOST_BYTE
from tiltec_sk._relabelling.coarse import _RoundedProduct, coarse_product

ON_ANOTHER_PROCESSOR = """
import numpy as np
from tiltec_sk._compiled import byte_lanes, rounded, signatures
from tiltec_sk._relabelling.coarse import _RoundedProduct
signatures.ARGUMENTS = {"multiply_rounded": signatures.ARGUMENTS["multiply_rounded"]}
"""


def rounded_product(means, weights):
    return _RoundedProduct(means, byte_lanes.PANEL)(weights)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 40))
def test_rows_of_small_whole_numbers_are_multiplied_exactly(seed, n_draws, n_lines):
    rng = np.random.default_rng(seed)
    means = rng.integers(-MOST_BYTE, MOST_BYTE + 1, (128, 16 * n_lines)).astype(np.float32)
    weights = rng.integers(-MOST_BYTE, MOST_BYTE + 1, (n_draws, 16 * n_lines)).astype(np.float32)
    means[:, 0] = weights[:, 1] = MOST_BYTE
    means[:2] = [[MOST_BYTE], [-MOST_BYTE]]  # with these, sums in 16 bits are at their limits
    weights[0] = rng.choice([-MOST_BYTE, MOST_BYTE])
    np.testing.assert_array_equal(rounded_product(means, weights), weights @ means.T)


def test_very_long_rows_do_not_overflow():
    ones = np.ones((64, 600_000), np.float32)
    np.testing.assert_allclose(rounded_product(ones, ones[:1]), 600_000, rtol=0.03)


@pytest.mark.parametrize("in_bytes", [True, False])
def test_the_coarse_product_is_near_the_true_one_at_any_scale(in_bytes, monkeypatch, rng):
    monkeypatch.setattr(byte_lanes, "MULTIPLIES_BYTES", in_bytes)
    scales = 10.0 ** rng.uniform(-6, 6, 70)
    means = (rng.normal(size=(70, 496)) * scales[:, None]).astype(np.float32)
    means[3] = 0
    weights = rng.normal(size=(601, 512)).astype(np.float32)
    products = coarse_product(means)(weights)
    errors = (products[:, :70] - weights[:, :496] @ means.T) / scales / np.sqrt(496)
    assert errors.std() < (0.025 if in_bytes else 1e-6)
    assert not products[:, 3].any()
    assert not products[:, 70:].any()


def run_for_processor(name, features, code, folder):
    variables = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": folder}
    command = sys.executable, "-c", ON_ANOTHER_PROCESSOR + code
    subprocess.run(command, env=os.environ | variables, check=True)


def test_bytes_are_multiplied_without_special_instructions(tmp_path):
    code = """
assert not byte_lanes.MULTIPLIES_BYTES
rows = np.random.default_rng(0).integers(-63, 64, (64, 48)).astype(np.float32)
rows[:, 0] = 63
assert np.array_equal(_RoundedProduct(rows, byte_lanes.PANEL)(rows), rows @ rows.T)
"""
    run_for_processor("generic", "", code, str(tmp_path))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs a compiler for x86")
@pytest.mark.parametrize(
    ("name", "features", "instruction"),
    [("haswell", "+avx2", "vpmaddubsw"), ("cascadelake", "+avx512f,+avx512vnni", "vpdpbusd")],
)
def test_each_processor_gets_its_instruction(name, features, instruction, tmp_path):
    code = f"""
signatures.compile_all()
assert "{instruction}" in "".join(rounded.multiply_rounded.inspect_asm().values())
"""
    run_for_processor(name, features, code, str(tmp_path))


@pytest.mark.parametrize("multiply", [screening._by_fours, screening._by_twos])
def test_the_close_look_multiplies_any_number_of_rows(multiply, rng):
    compiled = numba.njit(lambda *arrays: multiply(*arrays))
    x, weights = rng.normal(size=(2, 9, 48)).astype(np.float32)
    for n_locations, n_draws in np.ndindex(4, 4):
        locations = rng.permutation(9)[: n_locations + 1]
        draws = rng.permutation(9)[: n_draws + 1]
        products = np.empty((4, 4), np.float32)
        compiled(x, locations, weights, draws, products)
        expected = x[locations] @ weights[draws].T
        np.testing.assert_allclose(products[: len(locations), : len(draws)], expected, atol=1e-4)


@given(st.integers(0, 10**6), st.integers(0, 100))
def test_a_draw_chooses_the_districts_beyond_their_bars_and_its_likeliest(seed, first):
    rng = np.random.default_rng(seed)
    coarse = rng.normal(size=(90, 48)).astype(np.float32)
    bars, goals = (rng.uniform(2, 3, (2, 2, 48)) * [[-1], [1]]).astype(np.float32)
    expected = np.zeros((192, 48), bool)
    own = expected[first : first + 90]
    own[:] = (coarse <= bars[0]) | (coarse >= bars[1])
    own[np.arange(90), np.maximum(goals[0] - coarse, coarse - goals[1]).argmax(axis=1)] = True
    chosen = np.zeros((48, 3), np.int64)
    _compiled.choose_districts(coarse, bars, goals, chosen, first)
    marked = np.unpackbits(chosen.view(np.uint8), axis=1, bitorder="little")
    np.testing.assert_array_equal(marked.T, expected)
