"""Small made-up product files."""

from tests.gnss.ppp.simulation import header_line as line


def clock_file(name_width=4):
    records = [
        ("AR", "ALGO", 0, 5e-7),
        ("AS", "G01", 0, 1e-4),
        ("AS", "E11", 0, -2e-4),
        ("AS", "E11", 30, 0.999999),
        ("AS", "G01", 30, 1.5e-4),
    ]
    lines = [
        line("     3.00           CLOCK DATA", "RINEX VERSION / TYPE"),
        line("", "END OF HEADER"),
    ]
    for kind, name, second, offset in records:
        lines.append(
            f"{kind} {name:{name_width}} 2021 01 01 12 00{second:10.6f}  1  {offset:20.12E}"
        )
    return "\n".join([*lines, ""])


def _antenna(name, serial, offset_mm, rows, validity=()):
    lines = [
        line("", "START OF ANTENNA"),
        line(f"{name:20}{serial}", "TYPE / SERIAL NO"),
        line("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN"),
        *(
            line(f"{year:6}     1     1     0     0    0.0000000", label)
            for year, label in validity
        ),
    ]
    for frequency in ("G01", "G02"):
        lines.append(line(f"   {frequency}", "START OF FREQUENCY"))
        lines.append(line("".join(f"{mm:10.2f}" for mm in offset_mm), "NORTH / EAST / UP"))
        lines += [f"{start:>8}" + "".join(f"{mm:8.2f}" for mm in row) for start, *row in rows]
        lines.append(line(f"   {frequency}", "END OF FREQUENCY"))
    return [*lines, line("", "END OF ANTENNA")]


_FLAT = [("NOAZI", 0, 0, 0)]
_LOPSIDED = [("NOAZI", 0, 3, 4), (0.0, 0, 1, 2), (180.0, 0, 5, 6), (360.0, 0, 1, 2)]
ANTENNAS = "\n".join(
    [
        line("     1.4            M", "ANTEX VERSION / SYST"),
        line("A", "PCV TYPE / REFANT"),
        line("Étalonnée à Hanovre", "COMMENT"),
        line("", "END OF HEADER"),
        *_antenna(
            "BLOCK IIA", "G01", (279, 0, 2300), _FLAT, [(1992, "VALID FROM"), (2008, "VALID UNTIL")]
        ),
        *_antenna("BLOCK IIF", "G01", (394, 0, 1500), _FLAT, [(2011, "VALID FROM")]),
        *(
            text
            for n in range(2, 25)
            if n != 5
            for text in _antenna("BLOCK IIF", f"G{n:02}", (0, 0, 0), _FLAT)
        ),
        *_antenna("SIM             NONE", "", (1, 2, 90), _LOPSIDED)[:3],
        line("IGS20_2290", "SINEX CODE"),
        *_antenna("SIM             NONE", "", (1, 2, 90), _LOPSIDED)[3:],
        "",
    ]
)
LOADING = "\n".join(
    [
        "$$ Ocean loading displacement",
        "$$ CMC:  YES  (corr.tide centre of mass)",
        "  SIMU",
        "$$ Münich,   lon/lat:   11.0000   48.0000    0.00",
        *(" " + f" .00{row}00" * 11 for row in (1, 2, 3)),
        *(" " + f"{-40.0 * row:7.1f}" * 11 for row in (1, 2, 3)),
        "$$ END TABLE",
    ]
)
POLE = """version 2
  MJD      Xpole   Ypole  UT1-UTC    LOD  Xsig  Ysig
          (10**-6")       (0.1 usec)
59215.50   68000  304000 -1751000  -5000    10    10
59216.50   67000  305000 -1746000  -6000    10    10
"""
