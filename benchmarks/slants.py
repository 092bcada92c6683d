"""CPU time and memory of `tomo slants` on twelve days of a real network of 66 stations.

Run: python benchmarks/slants.py ../shared/data
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path


def main() -> None:
    case = Path(sys.argv[1]) / "hungary-2024"
    products = ["--products", case / "orbits", "--products", case / "WEEK2301.CRD"]
    with tempfile.TemporaryDirectory() as out:
        arguments = ["slants", case / "troposphere", *products, "--out", out]
        subprocess.run([sys.executable, "-m", "tomo", *map(str, arguments)], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{used.ru_utime + used.ru_stime:.1f} s of CPU, {used.ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
