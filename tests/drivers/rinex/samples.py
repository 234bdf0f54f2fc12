"""Small RINEX files, written out by the format's definition."""


def header(version, *lines, kind="OBSERVATION DATA    M"):
    labelled = [(f"{version:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE"), *lines, ("", "END OF HEADER")]
    return "".join(f"{text:60}{label}\n" for text, label in labelled)


def fields(*values):
    """A value may be None, or a pair with its lock digit."""
    pairs = (value if isinstance(value, tuple) else (value, " ") for value in values)
    return "".join(f"{'' if value is None else f'{value:.3f}':>14}{lock} " for value, lock in pairs).rstrip()


def epoch(second, *lines, flag=0):
    return f"> 2024 06 24 08 20{second:11.7f}  {flag}{len(lines):3}\n" + "".join(f"{line}\n" for line in lines)


TYPES = ("G    4 C1C L1C D1C S1C", "SYS / # / OBS TYPES")
G05 = "G05" + fields(20437584.735, 107400233.901, -39.609, 47.25)
G07 = "G07" + fields(25974293.278, 136495814.066, 2651.913, 32.5)
#: 08:20 on the Monday of GPS week 2320.
START_TOW_S = 86_400 + 8 * 3600 + 20 * 60
VERSION_3 = header(
    3.04, ("Kai 7, Troms\u00f8", "COMMENT"), ("\u00c5se M\u00fcller", "OBSERVER / AGENCY"), TYPES
) + "".join(epoch(second, G05, G07) for second in range(3))
