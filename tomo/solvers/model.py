"""The model that the filter runs on: scales fitted to the data, and the reduced state."""

import json
import logging
from dataclasses import dataclass, fields

import numpy as np

from gnss.arrays import Array
from tomo.constraints import HORIZONTAL, VERTICAL, ConstrainedCovariance, Constraints
from tomo.covariance import KroneckerSum
from tomo.observations import Observations
from tomo.prior import SCALED_PROFILE
from tomo.processes import field_processes
from tomo.rows import ERRORS
from tomo.scales import GUESSES, GUESSES_WITHOUT_PRIOR, Guess
from tomo.settings import InversionSettings
from tomo.solvers.calibration import Calibration, calibrate, error_terms
from tomo.solvers.likelihood import Block, estimate_scales
from tomo.solvers.sample import Sample, likelihood_samples, typical_rows
from tomo.solvers.state_space import Component, StateSpace, build_state_space

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Model:
    """What is learnt once, and holds for every epoch."""

    calibration: Calibration
    space: StateSpace

    def to_arrays(self) -> dict[str, Array]:
        return vars(self.space) | {
            "scales": np.array(json.dumps(self.calibration.scales)),
            "suspects": self.calibration.suspects,
            "error_names": np.array(ERRORS),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Model":
        # Columns are numbered by the list of errors, to which a later release may add.
        stations, kinds = np.divmod(arrays["error_columns"], len(arrays["error_names"]))
        renumbered = np.array([ERRORS.index(name) for name in arrays["error_names"]])
        arrays = arrays | {"error_columns": stations * len(ERRORS) + renumbered[kinds]}
        calibration = Calibration(json.loads(str(arrays["scales"])), arrays["suspects"])
        return cls(calibration, StateSpace(*(arrays[part.name] for part in fields(StateSpace))))


def constraints_of(observations: Observations, settings: InversionSettings) -> Constraints | None:
    """The constraint rows, if the settings ask for them."""
    if settings.method == "kalman" or settings.constraint == "background":
        return None
    return Constraints(observations.grid, observations.prior.ground_m, settings.vertical_constraint)


def fit_model(observations: Observations, settings: InversionSettings) -> Model:
    """Estimate the scales, and find the directions of the field that the observations see."""
    grid, prior, step_s = observations.grid, observations.prior, observations.step_s
    guesses = GUESSES_WITHOUT_PRIOR if prior.source == SCALED_PROFILE else GUESSES
    guesses = guesses | {name: Guess(value, 0) for name, value in settings.scales.items()}
    samples = likelihood_samples(observations, settings.wind_m_s)
    processes = field_processes(grid, prior, observations.epochs, step_s, settings.wind_m_s)
    count = len(observations.stations)
    calibration = calibrate(samples, processes, guesses, count, robust=settings.robust)

    scales = calibration.scales
    if constraints := constraints_of(observations, settings):
        calibration = _weigh(constraints, samples, calibration, guesses, count)
        components = [Component(ConstrainedCovariance(constraints, calibration.scales), 0.0)]
    elif settings.method == "lsq":
        terms = [term for process in processes for term in process.covariance(scales).terms]
        components = [Component(KroneckerSum(terms), 0.0)]
    else:
        components = [
            Component(
                process.covariance(scales),
                scales[process.memory],
                process.drifts,
                None if process.drifts else grid.shape[0],
            )
            for process in processes
        ]
    typical = typical_rows(observations)
    space = build_state_space(components, typical, calibration, grid, step_s, settings.wind_m_s)
    log.debug("%d field modes in a state of %d", space.modes.shape[1], space.size)
    return Model(calibration, space)


def _weigh(
    constraints: Constraints,
    samples: list[Sample],
    calibration: Calibration,
    guesses: dict[str, Guess],
    station_count: int,
) -> Calibration:
    """The constraints' weights, from single epochs, with the observations' errors as found."""
    blocks = []
    for sample in samples:
        for hour in np.unique(sample.hours):
            chosen = np.flatnonzero(sample.hours == hour)
            alone = Sample(sample.rows.take(chosen), sample.hours[chosen])
            errors = error_terms(alone, np.arange(station_count), calibration.suspects)
            blocks.append(
                Block(alone.rows.values, [constraints.term(alone.rows.operator), *errors])
            )
    held = {name: Guess(value, 0) for name, value in calibration.scales.items()}
    free = {name: guesses[name] for name in (HORIZONTAL, VERTICAL)}
    return Calibration(estimate_scales(blocks, held | free), calibration.suspects)
