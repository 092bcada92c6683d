import pytest

from gnss.meteo import moist_air
from gnss.meteo.standard_atmosphere import standard_pressure, standard_temperature


def test_saturation_against_the_steam_tables():
    assert moist_air.saturation_vapour_pressure(293.15) == pytest.approx(23.39, rel=4e-3)
    assert moist_air.vapour_density(23.39, 293.15) == pytest.approx(17.30, rel=2e-3)


def test_conversions_invert():
    refractivity = moist_air.wet_refractivity(10.0, 280.0)
    assert refractivity == pytest.approx(48.48, abs=0.01)
    assert moist_air.vapour_pressure_from_refractivity(refractivity, 280.0) == pytest.approx(10)
    humidity = moist_air.specific_humidity(10.0, 1000.0)
    assert humidity == pytest.approx(6.244e-3, rel=1e-3)
    assert moist_air.vapour_pressure_from_specific_humidity(humidity, 1000.0) == pytest.approx(10)


def test_water_vapour_per_delay_is_exact_for_an_isothermal_layer():
    delay_m = moist_air.wet_refractivity(10.0, 275.0) * 1e-6 * 1000
    column_kg_m2 = moist_air.vapour_density(10.0, 275.0) * 1e-3 * 1000
    assert moist_air.water_vapour_per_delay(275.0) * delay_m == pytest.approx(column_kg_m2)


def test_hydrostatic_delay_at_sea_level():
    assert moist_air.zenith_hydrostatic_delay(1013.25, 45, 0) == pytest.approx(2.3070, abs=1e-4)


@pytest.mark.parametrize(
    ("altitude", "pressure", "temperature"),
    [(5000, 540.20, 255.65), (11000, 226.32, 216.65), (20000, 54.75, 216.65)],
)
def test_standard_atmosphere_against_the_icao_table(altitude, pressure, temperature):
    assert standard_pressure(altitude) == pytest.approx(pressure, rel=1e-4)
    assert standard_temperature(altitude) == pytest.approx(temperature)
