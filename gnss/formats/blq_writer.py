"""Writing ocean-loading coefficients as BLQ."""

from collections.abc import Sequence

from gnss.files import PathLike
from gnss.formats.blq import TIDES, LoadingSite
from gnss.formats.lines import write_lines


def write_blq(path: PathLike, sites: Sequence[LoadingSite], comment: str) -> None:
    """Write sites that agree on ``includes_geocentre``, with amplitudes under a metre."""
    lines = [
        "$$ Ocean loading displacement",
        f"$$ {comment}",
        f"$$ COLUMN ORDER:  {'  '.join(TIDES)}",
        f"$$ CMC: {'YES' if sites[0].includes_geocentre else 'NO'}",
        "$$ END HEADER",
    ]
    for site in sites:
        lines.append(f"  {site.name}")
        lines.append(f"$$ {site.name}, lon/lat: {site.longitude_deg:9.4f} {site.latitude_deg:9.4f}")
        lines += [
            " " + "".join(f" {x:.5f}".replace("0.", ".") for x in r) for r in site.amplitude_m
        ]
        lines += [" " + "".join(f"{x:7.1f}" for x in row) for row in site.phase_deg]
    write_lines(path, [*lines, "$$ END TABLE"])
