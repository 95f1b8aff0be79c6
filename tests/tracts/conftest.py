import gzip
import io
import struct

import nibabel as nib
import numpy as np
import pytest
import scipy.io

from tiltec_sk import Disconnection, datasets


@pytest.fixture(scope="session")
def cohort():
    return datasets.make_lesion_cohort(150, resolution=5, random_state=3)


@pytest.fixture(scope="session")
def tracts():
    return datasets.make_tractogram(30, random_state=0)


@pytest.fixture(scope="session")
def shares(cohort, tracts):
    return Disconnection(tracts).transform(cohort.images)


@pytest.fixture(scope="session")
def lines_of():
    return lambda tracts: np.split(tracts.points, tracts.ends[1:-1])


@pytest.fixture(scope="session")
def save_tck():
    def save(path, lines):
        tractogram = nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4))
        nib.streamlines.TckFile(tractogram).save(str(path))
        return path

    return save


@pytest.fixture(scope="session")
def tiny_track():
    """Pack streamlines, given in 32nds of a voxel, as DSI Studio documents it."""

    def pack(lines):
        content = b""
        for line in map(np.array, lines):
            content += struct.pack("<I3i", line.size, *line[0])
            content += np.diff(line, axis=0).astype(np.int8).tobytes()
        return np.frombuffer(content, np.uint8)[:, None]

    def make(*blocks, zipped=True, **matrices):
        matrices.setdefault(
            "trans_to_mni", [-2, 0, 0, 78, 0, -2, 0, 76, 0, 0, 2, -50, 0, 0, 0, 1.0]
        )
        for number, lines in enumerate(blocks):
            matrices[f"track{number or ''}"] = pack(lines)
        stream = io.BytesIO()
        scipy.io.savemat(stream, matrices, format="4")
        return gzip.compress(stream.getvalue()) if zipped else stream.getvalue()

    return make
