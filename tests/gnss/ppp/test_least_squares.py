import numpy as np

from gnss.ppp.least_squares import Design, Priors, solve


def test_the_structured_solution_is_that_of_the_dense_normal_equations():
    random = np.random.default_rng(0)
    epochs, nodes, walks, offsets = 20, 6, 2, 5
    epoch = np.repeat(np.arange(epochs), 4)
    rows = len(epoch)
    design = Design(
        epoch=epoch,
        offset=random.integers(offsets, size=rows),
        node=epoch // 4,
        fraction=epoch % 4 / 4,
        walk_partials=random.normal(size=(rows, walks)),
        static_partials=random.normal(size=(rows, 3)),
        values=random.normal(size=rows),
    )
    weight = random.uniform(1, 5, rows)
    priors = Priors(*(random.uniform(0.1, 2, size) for size in (walks, walks, offsets, 3)))

    hats = np.maximum(1 - np.abs(epoch[:, None] / 4 - np.arange(nodes)), 0)
    walking = (hats[:, :, None] * design.walk_partials[:, None]).reshape(rows, -1)
    parts = walking, np.eye(offsets)[design.offset], design.static_partials, np.eye(epochs)[epoch]
    matrix, size = np.hstack(parts), nodes * walks
    constraints = np.eye(matrix.shape[1])[:-epochs]
    constraints[walks:size] = constraints[walks:size] - constraints[: size - walks]
    variance = np.r_[priors.start, np.tile(priors.step, nodes - 1), priors.offset, priors.static]
    covariance = np.linalg.inv(matrix.T * weight @ matrix + constraints.T / variance @ constraints)
    unknowns = covariance @ matrix.T @ (weight * design.values)

    found, static = solve(design, weight, priors), slice(size + offsets, -epochs)
    steps = constraints[walks:size]
    for ours, dense in [
        (found.walks.ravel(), unknowns[:size]),
        (found.offsets, unknowns[size : size + offsets]),
        (found.static, unknowns[static]),
        (found.residuals, design.values - matrix @ unknowns),
        (found.walk_variance.ravel(), np.diag(covariance)[:size]),
        (found.step_variance.ravel(), np.diag(steps @ covariance @ steps.T)),
        (found.static_covariance, covariance[static, static]),
    ]:
        np.testing.assert_allclose(ours, dense, atol=1e-10)
