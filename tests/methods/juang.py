"""Juang and Huang 1997, table I, read in place from the paper's text."""

import re

import numpy as np

from attitude_daemon.methods.papers.hopfield import compete
from tests.support import shared


def chosen_from_table_one():
    """The angle in each column that the network chooses, in the paper's radians: anticlockwise from east."""
    text = shared("papers/001_af9c6d76ca1511b7.txt").read_text(encoding="utf-8")
    columns = [[] for _ in range(6)]
    for line in text[text.index("TABLE I Candidate") : text.index("TABLE II Membership")].splitlines():
        for column, cell in zip(columns, line.split("\t")[1:], strict=False):
            column += map(float, re.findall(r"-?\d+\.\d{4}", cell))
    counts = np.array([len(column) for column in columns])
    assert counts.tolist() == [10, 32, 35, 20, 10, 14]  # the scan has lost one angle of the third column
    headings = np.radians([np.pad(90 - np.array(column), (0, counts.max() - len(column))) for column in columns])
    return np.pi / 2 - headings[np.arange(6), compete(headings, counts)]
