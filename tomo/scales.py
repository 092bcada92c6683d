"""The scales of the error model, and what is expected of each before the data are seen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Guess:
    """A positive scale's expected value, and the sigma of its logarithm (zero holds it)."""

    value: float
    spread: float


# Each part of the weather has a sigma that is the product of `weather`, a factor for its width, one
# for its depth, and one of its own. A common part has `common` and a factor of its own.
WIDTHS = ("large", "medium", "small")
DEPTHS = ("deep", "shallow", "column")

GUESSES = {
    # `common`, `weather` and `turbulence` are shares of the wet refractivity near the ground.
    "common": Guess(0.1, 0.4),
    "common_deep": Guess(1.0, 0.4),
    "common_shallow": Guess(0.6, 0.4),
    "common_column": Guess(0.5, 0.4),
    "weather": Guess(0.15, 0.7),
    "large": Guess(0.6, 0.8),
    "medium": Guess(0.35, 0.8),
    "small": Guess(0.2, 0.8),
    "deep": Guess(1.0, 0.3),
    "shallow": Guess(0.6, 0.6),
    "column": Guess(0.5, 0.6),
    **{f"{width}_{depth}": Guess(1.0, 0.4) for width in WIDTHS for depth in DEPTHS},
    # The share of the prior's own layering that may be wrong.
    "layering": Guess(0.3, 0.7),
    "turbulence": Guess(0.04, 1.0),
    "common_hours": Guess(24.0, 0.7),
    "weather_hours": Guess(12.0, 0.7),
    "turbulence_hours": Guess(1.5, 0.7),
    "station_bias_mm": Guess(1.5, 0.5),
    # Factors on the sigmas that the observations state.
    "zenith_error": Guess(1.0, 0.7),
    "gradient_error": Guess(1.0, 1.0),
    "slant_noise": Guess(1.0, 0.7),
    "sounding_noise": Guess(1.0, 0.3),
    "surface_noise": Guess(1.0, 0.5),
    "surface_bias": Guess(1.0, 0.3),
    "hydrostatic_error": Guess(1.0, 0.0),
    "product_noise": Guess(1.0, 0.0),
    "zenith_error_hours": Guess(1.0, 1.0),
    "gradient_error_hours": Guess(2.0, 1.0),
    "hydrostatic_error_hours": Guess(48.0, 0.0),
    # The slope of the temperature aloft tilts every station's sky alike. Taken for vapour, it would
    # tilt the layering across the network.
    "dry_gradient_mm": Guess(0.2, 0.4),
    "dry_gradient_hours": Guess(48.0, 0.5),
    # Low slants tell the vapour's mean height no better than bending and mapping are known.
    "mapping_error_m": Guess(60.0, 0.0),
    "mapping_error_hours": Guess(24.0, 0.0),
    # How fast the zenith delay changes within a window, at one station and at all together.
    "trend_mm_h": Guess(5.0, 0.5),
    "network_trend_mm_h": Guess(4.0, 0.0),
    "trend_hours": Guess(0.25, 0.0),
    # What a suspect station's delays may be off by.
    "station_fault_mm": Guess(100.0, 0.0),
    # Sigmas of the constraint rows, as shares of the wet refractivity near the ground.
    "horizontal_constraint": Guess(0.02, 1.5),
    "vertical_constraint": Guess(1.0, 1.5),
}
# What is common to a whole network, which a tile of it cannot tell.
NETWORK_SCALES = (*(name for name in GUESSES if name.startswith("common")), "layering")
# A bare exponential knows nothing of the day's weather.
GUESSES_WITHOUT_PRIOR = GUESSES | {"common": Guess(0.18, 0.4), "common_column": Guess(1.0, 0.4)}
