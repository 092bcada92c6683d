"""From observations to fields: fit the error model, then filter or solve each epoch."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnss.arrays import Array
from gnss.progress import track
from gnss.timescales import seconds_since
from tomo.constraints import HORIZONTAL, VERTICAL, ConstrainedCovariance, Constraints
from tomo.covariance import KroneckerSum
from tomo.observations import MILLIMETRE, Observations
from tomo.processes import field_processes
from tomo.rows import error_matrix
from tomo.scales import GUESSES, Guess
from tomo.settings import InversionSettings
from tomo.solvers import kalman
from tomo.solvers.calibration import Calibration, calibrate, error_terms
from tomo.solvers.likelihood import Block, estimate_scales
from tomo.solvers.sample import Sample, likelihood_samples, typical_rows
from tomo.solvers.state_space import Component, StateSpace

log = logging.getLogger(__name__)

OUTLIER_SIGMAS = 3.5
_MUTED_WEIGHT = 0.5


@dataclass(frozen=True)
class Estimate:
    """One epoch's result at the wanted unknowns, and for each station."""

    refractivity_ppm: Array
    sigma_ppm: Array
    prior_ppm: Array
    ray_count: Array
    ray_length_m: Array
    bias_m: Array
    bias_sigma_m: Array
    equations: Array
    muted_equations: Array


class Estimator:
    """Both methods as one filter: least squares is the filter with no memory."""

    def __init__(self, observations: Observations, settings: InversionSettings) -> None:
        self.observations, self.settings = observations, settings
        grid, prior, step_s = observations.grid, observations.prior, observations.step_s
        self.guesses = GUESSES | {name: Guess(value, 0) for name, value in settings.scales.items()}
        log.info("Estimating the scales of the covariances from the data")
        samples = likelihood_samples(observations, settings.wind_m_s)
        processes = field_processes(grid, prior, observations.epochs, step_s, settings.wind_m_s)
        count = len(observations.stations)
        self.calibration = calibrate(
            samples, processes, self.guesses, count, robust=settings.robust
        )

        self.constraints = None
        scales = self.calibration.scales
        if settings.method == "kalman":
            components = [
                Component(
                    process.covariance(scales),
                    scales[process.memory],
                    process.drifts,
                    None if process.drifts else grid.shape[0],
                )
                for process in processes
            ]
        elif settings.constraint == "background":
            terms = [term for process in processes for term in process.covariance(scales).terms]
            components = [Component(KroneckerSum(terms), 0.0)]
        else:
            self.constraints = Constraints(grid, prior.ground_m, settings.vertical_constraint)
            self.calibration = self._weigh(self.constraints, samples)
            components = [
                Component(ConstrainedCovariance(self.constraints, self.calibration.scales), 0.0)
            ]
        self.space = StateSpace(
            components,
            typical_rows(observations),
            self.calibration,
            grid,
            step_s,
            settings.wind_m_s,
        )
        log.debug("Ranks %s, state of %d", self.space.ranks, self.space.size)

    def estimates(self, wanted: Array) -> Iterator[Estimate]:
        """Each epoch's estimate at the unknowns with these numbers, in time order."""
        space, epochs, count = self.space, self.observations.epochs, len(self.observations.stations)
        modes, variances = space.modes[wanted], space.prior_variances[wanted]
        parts = dict.fromkeys(("bias", "zenith_fault", "offset_fault"), np.full(count, MILLIMETRE))
        biases = error_matrix(parts, np.arange(count), count)
        tallies: dict[int, tuple[Array, ...]] = {}

        def summarise(epoch: int, state: kalman.State) -> Estimate:
            departure, variance = space.field(state, modes, variances)
            bias, bias_variance = space.errors(state, biases)
            moisture = self.observations.prior.moisture(epochs[epoch])
            prior = self.observations.background(epoch)[wanted]
            ray_count, ray_length, equations, muted, pull = tallies.pop(epoch)
            return Estimate(
                prior + moisture * (departure + pull),
                moisture * np.sqrt(variance),
                prior,
                ray_count,
                ray_length,
                bias,
                np.sqrt(bias_variance),
                equations,
                muted,
            )

        filtered = self._filter(wanted, tallies)
        if self.settings.method == "kalman" and self.settings.smoother:
            return kalman.smooth(filtered, summarise)
        return (summarise(epoch, step.state) for epoch, step in enumerate(filtered))

    def _filter(
        self, wanted: Array, tallies: dict[int, tuple[Array, ...]]
    ) -> Iterator[kalman.Step]:
        observations, space = self.observations, self.space
        limit = OUTLIER_SIGMAS if self.settings.robust else np.inf
        steps = np.diff(seconds_since(observations.epochs), prepend=np.nan)
        state = kalman.State.prior(space.size)
        for epoch in track(range(len(steps)), "Inverting"):
            linked = epoch > 0 and self.settings.method == "kalman"
            transition = space.transition(steps[epoch]) if linked else np.zeros(space.size)
            window, pull = observations.window(epoch), self._pull(epoch)
            rows = replace(window.rows, values=window.rows.values - window.rows.operator @ pull)
            state = kalman.predict(state, transition)
            state, corrections, weights = kalman.update(state, *space.equations(rows), limit)
            counts = [
                np.bincount(rows.station + 1, chosen, len(observations.stations) + 1)[1:]
                for chosen in (None, weights < _MUTED_WEIGHT)
            ]
            coverage = window.ray_count[wanted], window.ray_length_m[wanted]
            tallies[epoch] = *coverage, *counts, pull[wanted]
            yield kalman.Step(transition, corrections, state)

    def _pull(self, epoch: int) -> Array:
        if self.constraints is None:
            return np.zeros(self.observations.grid.size)
        moisture = self.observations.prior.moisture(self.observations.epochs[epoch])
        prior = self.observations.background(epoch) / moisture
        return self.constraints.pull(prior, self.calibration.scales)

    def _weigh(self, constraints: Constraints, samples: list[Sample]) -> Calibration:
        """The constraints' weights, from single epochs, with the observations' errors as found."""
        stations, suspects = np.arange(len(self.observations.stations)), self.calibration.suspects
        blocks = []
        for sample in samples:
            for hour in np.unique(sample.hours):
                chosen = np.flatnonzero(sample.hours == hour)
                alone = Sample(sample.rows.take(chosen), sample.hours[chosen])
                terms = [
                    constraints.term(alone.rows.operator),
                    *error_terms(alone, stations, suspects),
                ]
                blocks.append(Block(alone.rows.values, terms))
        guesses = {name: Guess(value, 0) for name, value in self.calibration.scales.items()}
        guesses |= {name: self.guesses[name] for name in (HORIZONTAL, VERTICAL)}
        return Calibration(estimate_scales(blocks, guesses), suspects)
