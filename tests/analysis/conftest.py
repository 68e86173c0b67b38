import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
import skimage.data


@pytest.fixture(scope="session")
def photograph():
    return skimage.data.camera()[100:260:4, 180:340:4].astype(float)


@pytest.fixture(
    params=[
        np.asarray,
        scipy.sparse.csr_array,
        lambda A: scipy.sparse.linalg.aslinearoperator(scipy.sparse.csr_array(A)),
        lambda A: pylops.MatrixMult(scipy.sparse.csr_array(A)),
    ],
    ids=["dense", "sparse", "scipy", "pylops"],
)
def foreign(request):
    """Turns a dense matrix into one library's form of it."""
    return request.param
