"""The header lines that both kinds of file have."""

import time

from drivers.rinex.header import VERSION_LABEL, printable


def header_line(text: str, label: str) -> str:
    return f"{printable(text):60.60}{label}\n"


def opening_lines(kind: str) -> str:
    written = time.strftime("%Y%m%d %H%M%S UTC", time.gmtime())
    version = header_line(f"{'3.04':>9}{'':11}{kind:20}M: MIXED", VERSION_LABEL)
    return version + header_line(f"{'attitude':40}{written}", "PGM / RUN BY / DATE")
