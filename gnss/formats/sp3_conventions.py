"""What an SP3 header says of the conventions behind its orbits."""

import re
from pathlib import Path

from gnss.files import decode, read_head


def read_sp3_conventions(path: Path) -> tuple[str, str]:
    """The reference frame, and the antenna model as IGS centres note it; empty where not given."""
    head = decode(read_head(path)).lstrip()
    antennas = re.search(r"^/\*.*PCV:(\w+)", head, re.M)
    return head[46:51].strip(), antennas[1].upper() if antennas else ""
