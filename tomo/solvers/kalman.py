"""A robust Kalman filter and its backward smoother, on a state whose prior is N(0, I).

The process noise is I − F Fᵀ, so that without observations the state returns to its prior.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.linalg

from gnss.arrays import Array
from tomo.solvers.likelihood import invert_positive

Result = TypeVar("Result")

# Rows are taken in batches, so that the cost is linear in their number.
_BATCH_ROWS = 400
_REWEIGHTINGS = 4
SMOOTHER_BYTES = 2**30


@dataclass(frozen=True)
class State:
    """A mean and its covariance."""

    mean: Array
    covariance: Array

    @classmethod
    def prior(cls, size: int) -> "State":
        return cls(np.zeros(size), np.eye(size))


def predict(state: State, transition: Array) -> State:
    """The state one step on. A one-dimensional ``transition`` is the diagonal of F."""
    identity = np.eye(len(state.mean))
    known = _move(transition, _move(transition, state.covariance - identity).T)
    return State(_move(transition, state.mean), identity + known)


def update(
    state: State, design: Array, values: Array, outlier_sigmas: float = np.inf
) -> tuple[State, Array]:
    """The state after rows with independent errors of unit variance, and each row's weight.

    A row that the state and the other rows miss by more than ``outlier_sigmas`` gets just the
    added variance that brings it back to that many.
    """
    mean, covariance, weights = state.mean, state.covariance, np.ones(len(values))
    batches = -(-len(values) // _BATCH_ROWS)
    for rows in np.array_split(np.arange(len(values)), batches) if batches else []:
        cross = design[rows] @ covariance
        innovation = values[rows] - design[rows] @ mean
        expected = cross @ design[rows].T + np.eye(len(rows))
        added = robust_variances(expected, innovation, outlier_sigmas)
        factor = np.linalg.cholesky(expected + np.diag(added))
        gain = scipy.linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
        mean = mean + scipy.linalg.solve_triangular(factor, innovation, lower=True) @ gain
        covariance = covariance - gain.T @ gain
        weights[rows] = 1 / (1 + added)
    return State(mean, covariance), weights


def robust_variances(covariance: Array, values: Array, outlier_sigmas: float) -> Array:
    """The variance to add to each value, so that the others predict it within the limit."""
    added = np.zeros(len(values))
    for _ in range(_REWEIGHTINGS if np.isfinite(outlier_sigmas) else 0):
        precision, _ = invert_positive(covariance + np.diag(added))
        variance = 1 / np.diag(precision)
        miss = precision @ values * variance
        previous, added = added, np.maximum((miss / outlier_sigmas) ** 2 - (variance - added), 0)
        if np.allclose(added, previous, rtol=0.2):
            break
    return added


def smooth(
    filtered: Iterable[tuple[Array, State]], summarise: Callable[[int, State], Result]
) -> Iterator[Result]:
    """Summaries of the smoothed states in time order, from (transition into it, state) pairs.

    States that do not fit in memory together are smoothed in overlapping runs, in which each sees
    at least a fifth of a run ahead.
    """
    held: list[tuple[Array, State]] = []
    first = 0
    for transition, state in filtered:
        held.append((transition, state))
        if len(held) >= max(SMOOTHER_BYTES // max(state.covariance.nbytes, 1), 10):
            ready = len(held) - len(held) // 5
            yield from _smooth_run(held, ready, first, summarise)
            held, first = held[ready:], first + ready
    yield from _smooth_run(held, len(held), first, summarise)


def _smooth_run(
    held: list[tuple[Array, State]],
    ready: int,
    first: int,
    summarise: Callable[[int, State], Result],
) -> list[Result]:
    """Rauch, Tung and Striebel's pass, summarising the first ``ready`` states."""
    results = []
    for step in reversed(range(len(held))):
        state = held[step][1]
        if step == len(held) - 1:
            later = state
        else:
            transition = held[step + 1][0]
            predicted = predict(state, transition)
            factor = scipy.linalg.cho_factor(predicted.covariance, check_finite=False)
            moved = _move(transition, state.covariance)
            gain = scipy.linalg.cho_solve(factor, moved, check_finite=False).T
            later = State(
                state.mean + gain @ (later.mean - predicted.mean),
                state.covariance + gain @ (later.covariance - predicted.covariance) @ gain.T,
            )
        if step < ready:
            results.append(summarise(first + step, later))
    return results[::-1]


def _move(transition: Array, array: Array) -> Array:
    if transition.ndim == 2:
        return transition @ array
    return transition * array if array.ndim == 1 else transition[:, None] * array
