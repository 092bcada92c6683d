"""The reduced state: the observed directions of each process, then the stations' errors.

Every element has a prior of zero mean and unit variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from gnss.arrays import Array
from tomo.covariance import Covariance
from tomo.grid import Grid
from tomo.processes import advection
from tomo.rows import Rows
from tomo.solvers.calibration import Calibration
from tomo.solvers.kalman import State
from tomo.solvers.likelihood import Scales
from tomo.solvers.products import sparse_times_dense
from tomo.solvers.subspace import observed_subspace
from tomo.station_errors import FAULT, NOISE_SCALES, USUAL_ERRORS

# Steps before and after an epoch over which drifting air is followed.
_FOLLOWED_STEPS = (-2, -1, 1, 2)


@dataclass(frozen=True)
class Component:
    """An independent part of the field, its memory in hours, and whether the wind carries it.

    ``rank`` bounds the covariance's rank, where that is known to be small.
    """

    covariance: Covariance
    memory_h: float
    drifts: bool = False
    rank: int | None = None


class StateSpace:
    """Links the reduced state to the observations, to the next epoch and to the field."""

    def __init__(
        self,
        components: Sequence[Component],
        typical: Rows,
        calibration: Calibration,
        grid: Grid,
        step_s: float,
        wind_m_s: tuple[float, float] | None,
    ) -> None:
        self.scales, self.step_s = calibration.scales, step_s
        stations = np.unique(typical.station[typical.station >= 0])
        most = int(np.clip(12 * len(stations), 300, 1200))
        still = moving = _per_noise(typical, self.scales) @ typical.operator
        if wind_m_s:
            shifted = [
                still @ advection(grid, wind_m_s, steps * step_s) for steps in _FOLLOWED_STEPS
            ]
            moving = scipy.sparse.vstack([still, *shifted], format="csr")

        modes, memories, self._drifts = [], [], []
        for component in components:
            drifts = component.drifts and wind_m_s
            # A long memory gathers the information of several windows.
            windows = np.clip(component.memory_h * 3600 / step_s, 1, 10)
            operator = (moving if drifts else still) * np.sqrt(windows)
            subspace = observed_subspace(
                component.covariance, operator, min(most, component.rank or most)
            )
            modes.append(subspace.modes)
            memories.append(np.full(subspace.modes.shape[1], component.memory_h))
            drift = np.eye(subspace.modes.shape[1])
            if drifts and wind_m_s:
                carried = subspace.reduce(
                    sparse_times_dense(advection(grid, wind_m_s, step_s), subspace.modes)
                )
                left, gains, right = np.linalg.svd(carried)
                drift = left * np.minimum(gains, 1) @ right
            self._drifts.append(drift)
        self.has_wind = bool(wind_m_s)
        self.ranks = [m.shape[1] for m in modes]
        self.modes = np.hstack(modes).astype(np.float32)
        self.prior_variances = sum(component.covariance.variances() for component in components)

        used = np.unique(typical.errors.indices)
        columns, sigmas = [], []
        for error in (*USUAL_ERRORS, FAULT):
            owners = calibration.suspects if error is FAULT else np.union1d(stations, [0])
            columns.append(np.intersect1d(error.columns(owners), used))
            sigmas.append(np.full(len(columns[-1]), self.scales[error.scale]))
            memory = self.scales[error.memory] if error.memory else np.inf
            memories.append(np.full(len(columns[-1]), memory))
        self.error_columns, self.error_sigmas = np.concatenate(columns), np.concatenate(sigmas)
        self.memories_h = np.concatenate(memories)

    @property
    def size(self) -> int:
        return len(self.memories_h)

    def equations(self, rows: Rows) -> tuple[Array, Array]:
        """The design matrix and values, with noise of unit variance."""
        field = sparse_times_dense(rows.operator, self.modes)
        errors = rows.errors[:, self.error_columns].toarray() * self.error_sigmas
        per_noise = _per_noise(rows, self.scales)
        return per_noise @ np.hstack([field, errors]), per_noise @ rows.values

    def transition(self, seconds: float) -> Array:
        """F over a time step: its diagonal, or with a wind the whole matrix."""
        with np.errstate(divide="ignore"):
            decay = np.exp(-seconds / 3600 / self.memories_h)
        if not self.has_wind:
            return decay
        steps = round(seconds / self.step_s)
        drifts = [np.linalg.matrix_power(drift, steps) for drift in self._drifts]
        return decay[:, None] * scipy.linalg.block_diag(*drifts, np.eye(len(self.error_columns)))

    def field(self, state: State, modes: Array, prior_variances: Array) -> tuple[Array, Array]:
        """Mean and variance of the departure, at unknowns with these rows of the modes."""
        rank = modes.shape[1]
        learnt = (np.eye(rank) - state.covariance[:rank, :rank]).astype(np.float32)
        variances = prior_variances - np.einsum("ij,ij->i", modes @ learnt, modes)
        return modes @ state.mean[:rank].astype(np.float32), np.maximum(
            variances, 1e-5 * prior_variances
        )

    def errors(self, state: State, sums: scipy.sparse.csr_array) -> tuple[Array, Array]:
        """Mean and variance of sums of the columns of `Rows.errors`."""
        first = self.size - len(self.error_columns)
        weights = sums[:, self.error_columns] * self.error_sigmas
        spread = weights @ state.covariance[first:, first:]
        return weights @ state.mean[first:], (weights * spread).sum(axis=1)


def _per_noise(rows: Rows, scales: Scales) -> scipy.sparse.dia_array:
    noise = np.array([scales[NOISE_SCALES[kind]] for kind in sorted(NOISE_SCALES)])
    return scipy.sparse.diags_array(1 / noise[rows.kind])
