"""Skies, radiometer records and GNSS slants made for the tests."""

import numpy as np
import pandas as pd

import wvr
from gnss.meteo.moist_air import saturation_vapour_pressure
from gnss.meteo.standard_atmosphere import carry_pressure

START = pd.Timestamp("2024-01-10")
SITE = {"latitude_deg": 47.5, "longitude_deg": 19.0, "height_m": 150.0}
PAIR = (23.8, 31.4)
HATPRO = (22.24, 23.04, 23.84, 25.44, 26.24, 27.84, 31.4)
HEIGHTS_M = np.r_[0:3000:150, 3000:11000:500, 11000:30001:2000].astype(float)


def air(humidity=0.6, surface_k=288.0, liquid_kg_m2=0.0, pressure_hpa=1000.0):
    """Profiles with exponential vapour and a cloud at 1.5 km; one for each value given."""
    humidity, surface_k, liquid = (
        np.reshape(x, (-1, 1)) for x in (humidity, surface_k, liquid_kg_m2)
    )
    below = np.minimum(HEIGHTS_M, 11000)
    pressure = carry_pressure(pressure_hpa, surface_k, below) * np.exp((below - HEIGHTS_M) / 6400)
    vapour = humidity * saturation_vapour_pressure(surface_k) * np.exp(-HEIGHTS_M / 1900)
    cloud = liquid * (np.abs(HEIGHTS_M - 1500) < 200) / 0.45
    return wvr.Profiles(HEIGHTS_M, pressure, surface_k - 0.0065 * below, vapour, cloud)


def record(
    count=60,
    channels=PAIR,
    azimuth=0.0,
    elevation=90.0,
    step_s=30.0,
    lean=(0.0, 0.0),
    noise_k=0.0,
    **weather,
):
    """A plain table of brightness with the true totals, from an instrument that may lean."""
    azimuth, elevation = np.resize(azimuth, count), np.resize(elevation, count)
    weather["humidity"] = np.resize(weather.get("humidity", 0.6), count)
    profiles = air(**weather)
    angle = np.radians(azimuth)
    true = np.minimum(elevation - lean[0] * np.cos(angle) - lean[1] * np.sin(angle), 90)
    table = wvr.brightness_table(profiles, wvr.simulate_sky(profiles, channels, true))
    noise = np.random.default_rng(3).normal(0, noise_k, (count, len(channels)))
    table[channel_names(table)] += noise
    times = START + pd.to_timedelta(step_s * np.arange(count), unit="s")
    return table.assign(time=times, azimuth_deg=azimuth, elevation_deg=elevation)


def channel_names(table):
    return [name for name in table if name.startswith("tb_")]


def saved(table, folder, name="record.csv"):
    table.to_csv(folder / name, index=False)
    return folder / name


def tips(scans=40, **options):
    """Scans of five views from one side over the zenith to the other."""
    table = record(
        5 * scans, azimuth=[0, 0, 0, 180, 180], elevation=[25, 42, 90, 42, 25], **options
    )
    return table.assign(scan=np.arange(len(table)) // 5)


def as_voltages(table, receiver_k=170.0, hot_k=310.0, cold_k=None, diode_k=None, gain=2e-3):
    """The same record as a linear receiver's voltages."""
    result = table.drop(columns=channel_names(table)).assign(hot_k=hot_k, cold_k=cold_k)
    for name in channel_names(table):
        seen = {"sky": table[name], "hot": hot_k}
        seen |= {"cold": cold_k} if cold_k else {}
        seen |= (
            {"sky_diode": table[name] + diode_k, "hot_diode": hot_k + diode_k} if diode_k else {}
        )
        for quantity, kelvin in seen.items():
            result[f"{quantity}_{name[3:-2]}_v"] = gain * (kelvin + receiver_k)
    return result


def tracked(count=1440, offset_k=0.0, lean=(0.0, 0.0), channels=PAIR, seed=0, surface_k=288.0):
    """A radiometer that follows eight satellites for 12 hours, and their noisy slants."""
    random, slot = np.random.default_rng(seed), np.arange(count)
    azimuth = (slot % 8 * 45 + slot * 0.2) % 360
    elevation = 17 + 65 * np.sin(slot % 8 * 1.3 + slot / 300) ** 4
    humidity = 0.6 + 0.1 * np.sin(slot / 200) + random.normal(0, 0.012, count)
    sky = {"azimuth": azimuth, "elevation": elevation, "humidity": humidity, "surface_k": surface_k}
    table = record(count, channels, lean=lean, noise_k=0.3, **sky).assign(station="RAD1", **SITE)
    table[channel_names(table)] += offset_k
    sigma = 0.002 / np.sin(np.radians(elevation))
    slants = table[["time", "azimuth_deg"]].assign(
        station="BUTE",
        satellite=[f"G{number % 8 + 1:02d}" for number in slot],
        **SITE,
        elevation_deg=elevation - 0.018 / np.tan(np.radians(elevation)),
        swd_m=record(count, channels[:1], **sky).true_swd_m + random.normal(0, sigma),
        sigma_m=sigma,
    )
    return table, slants


def soundings(count=60):
    """The CSV layout of soundings, a day apart."""
    random = np.random.default_rng(5)
    profiles = air(random.uniform(0.2, 0.8, count), random.uniform(270, 300, count))
    logarithm = np.log(profiles.vapour_pressure_hpa / 6.112)
    days = pd.to_timedelta(np.repeat(np.arange(count), len(HEIGHTS_M)), unit="D")
    levels = {
        "altitude_m": profiles.altitude_m,
        "pressure_hpa": profiles.pressure_hpa,
        "temperature_k": profiles.temperature_k,
        "dewpoint_k": 273.15 + 243.12 * logarithm / (17.62 - logarithm),
    }
    table = pd.DataFrame({name: values.ravel() for name, values in levels.items()})
    table = table.assign(station="SITE", time=START + days, latitude_deg=47.5, longitude_deg=19.0)
    return table[table.altitude_m < 11000]
