"""Sparse times dense in single precision, the product that most of the set-up's time goes into."""

import numba
import numpy as np
import scipy.sparse

from gnss.arrays import Array

# The dense rows that neighbouring sparse rows share stay in the cache at this width.
_STRIP = 256


def sparse_times_dense(sparse: scipy.sparse.csr_array, dense: Array) -> Array:
    """``sparse @ dense``, several times faster than SciPy's."""
    dense = np.ascontiguousarray(dense, dtype=np.float32)
    indices, starts = sparse.indices.astype(np.int32), sparse.indptr.astype(np.int64)
    return _multiply(sparse.data.astype(np.float32), indices, starts, dense)


@numba.njit(cache=True, fastmath=True)
def _multiply(data: Array, indices: Array, starts: Array, dense: Array) -> Array:
    product = np.zeros((len(starts) - 1, dense.shape[1]), dtype=np.float32)
    for first in range(0, dense.shape[1], _STRIP):
        for row in range(len(product)):
            target = product[row, first : first + _STRIP]
            for entry in range(starts[row], starts[row + 1]):
                source, weight = dense[indices[entry], first : first + _STRIP], data[entry]
                for column in range(len(target)):
                    target[column] += weight * source[column]
    return product


def transposed(matrix: Array) -> Array:
    """A contiguous transpose, copied in strips that fit the cache."""
    result = np.empty(matrix.shape[::-1], dtype=matrix.dtype)
    for first in range(0, len(matrix), 32):
        result[:, first : first + 32] = matrix[first : first + 32].T
    return result
