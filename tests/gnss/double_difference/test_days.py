"""Two receivers on one antenna, under PPP's small simulated sky, for more than a day."""

import gnss
from tests.gnss.ppp.simulation import UNSIMULATED, observe, write_sp3, zenith_error_m


def test_days_run_on_over_midnight_and_a_short_piece_joins_its_neighbour(tmp_path):
    """The record has three hours of one day, a whole day, and seven hours of a third."""
    orbits = write_sp3(tmp_path / "orbits.sp3", hours=(-1, 35), step_s=900)
    rinex = [
        observe(hours=34, step_s=300, seed=seed, clock_s=clock_s).write(tmp_path / name, name)
        for seed, (name, clock_s) in enumerate({"EAST": 4e-4, "WEST": -9e-4}.items())
    ]
    result = gnss.solve_network(rinex, orbits, without=UNSIMULATED)
    assert len(result.baselines) == 2
    assert result.baselines["length_m"].max() < 0.002
    assert result.fixed_share > 0.95
    assert result.slants["time"].nunique() == 34 * 12
    assert not result.slants.duplicated(["time", "station", "satellite"]).any()
    assert not result.zenith.duplicated(["time", "station"]).any()
    assert zenith_error_m(result.zenith).abs().max() < 0.004
