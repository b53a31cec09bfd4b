"""The singular values of an incidence matrix."""

import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

# A dense decomposition of this rank takes some seconds.
MAX_EXACT_RANK = 5000
# Each step of a probe adds a point to the spectrum, and all probes together may pass over so many memberships in one.
_LANCZOS_STEPS, _MOST_PROBE_WORK = 64, 2**26
# Up to this rank, the exact spectrum is as quick as an estimate of its top.
_SMALL_RANK = 500
# Subspace iteration makes so many passes. Each one multiplies the larger values' lead.
_SUBSPACE_PASSES = 4


def squared_singular_values(incidence: csr_array) -> Float[np.ndarray, " rank"]:
    """All min(n, m) of them, largest first. Past `MAX_EXACT_RANK` they are estimated."""
    wide = incidence if incidence.shape[0] <= incidence.shape[1] else incidence.T
    if wide.shape[0] > MAX_EXACT_RANK:
        return estimate_spectrum(wide)
    return np.maximum(np.linalg.eigvalsh((wide @ wide.T).toarray())[::-1], 0)


def largest_singular_values(incidence: csr_array, count: int) -> Float[np.ndarray, " count"]:
    """The top of the spectrum: exact on small matrices, else by randomised subspace iteration."""
    if min(incidence.shape) <= _SMALL_RANK:
        return np.sqrt(squared_singular_values(incidence)[:count])
    wide = incidence if incidence.shape[0] <= incidence.shape[1] else incidence.T
    wide = wide.astype(np.float32)
    basis = np.random.default_rng(0).standard_normal((wide.shape[0], count + count // 2 + 2), np.float32)
    for _ in range(_SUBSPACE_PASSES):
        # Whitening by the small Gram matrix is several times as quick as a QR decomposition.
        image = (wide @ (wide.T @ basis)).astype(float)
        lengths, directions = np.linalg.eigh(image.T @ image)
        basis = (image @ (directions / np.sqrt(np.maximum(lengths, 1e-13 * lengths[-1]))[None])).astype(np.float32)
    image = (wide.T @ basis).astype(float)
    return np.sqrt(np.maximum(np.linalg.eigvalsh(image.T @ image)[::-1][:count], 0))


def estimate_spectrum(wide: csr_array) -> Float[np.ndarray, " rank"]:
    """Stochastic Lanczos quadrature: the eigenvalues of W Wᵀ as a weighted set of points, spread over the ranks."""
    rank = wide.shape[0]
    num_probes = int(np.clip(_MOST_PROBE_WORK // wide.nnz, 2, 32))
    vectors = np.random.default_rng(0).choice([-1.0, 1.0], (rank, num_probes)) / np.sqrt(rank)
    previous, beta = np.zeros_like(vectors), np.zeros(num_probes)
    tridiagonal = np.zeros((num_probes, _LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
    for step in range(_LANCZOS_STEPS):
        image = wide @ (wide.T @ vectors) - beta[None] * previous
        alpha = np.einsum("ij,ij->j", image, vectors)
        image -= alpha[None] * vectors
        beta = np.linalg.norm(image, axis=0)
        beta[beta < 1e-9] = 0
        tridiagonal[:, step, step], tridiagonal[:, step + 1, step] = alpha, beta
        previous, vectors = vectors, image / np.where(beta > 0, beta, np.inf)[None]
    points, eigenvectors = np.linalg.eigh(tridiagonal[:, :-1, :-1])
    order = np.argsort(-points.ravel())
    points = np.maximum(points.ravel()[order], 0)
    weights = eigenvectors[:, 0].ravel()[order] ** 2 / num_probes
    ranks, mass = (np.append(0, np.cumsum(part)) for part in (weights * rank, weights * points))
    return np.diff(np.interp(np.arange(rank + 1), ranks, mass)) * wide.nnz / mass[-1]
