"""Writing the pole's coordinates as IGS Earth rotation parameters, version 2."""

from gnss.arrays import Array
from gnss.files import PathLike
from gnss.formats.lines import write_lines

_OTHER_COLUMNS = "UT1-UTC LOD Xsig Ysig UTsig LODsig Nr Nf Nt Xrt Yrt Xrtsig Yrtsig"


def write_pole(path: PathLike, pole: Array, comment: str) -> None:
    """Write rows of modified Julian date, x and y in arcseconds. The other columns are zero."""
    others = _OTHER_COLUMNS.split()
    names, zeros = "".join(f"{name:>8}" for name in others), f"{0:8}" * len(others)
    lines = ["version 2", comment, f"     MJD   Xpole   Ypole{names}", f"{'':8}" + '    E-6"' * 2]
    lines += [f"{date:8.2f}{1e6 * x:8.0f}{1e6 * y:8.0f}{zeros}" for date, x, y in pole]
    write_lines(path, lines)
