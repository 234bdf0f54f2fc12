"""Reference logs in the forms that loggers and spreadsheets give them."""

import gzip
from datetime import datetime, timedelta
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_daemon.commissioning.comparison import Reference
from attitude_daemon.commissioning.logs import read_reference
from drivers.errors import InputError

#: Two seconds before a UTC midnight, by each clock.
START, START_UNIX_S, START_WEEK, START_TOW_S = datetime(2024, 6, 24, 23, 59, 58), 1_719_273_598, 2320, 172_816
START_GPS_S = START_WEEK * 604_800 + START_TOW_S
SECONDS = np.arange(0, 4, 0.5)
ANGLES_DEG = np.column_stack([(359 + SECONDS) % 360, 1.5 - SECONDS, 2 * SECONDS - 3.25])


def lines(form):
    """`form` may use t (UTC), unix, tow, h, p and r."""
    return "".join(
        form.format(t=START + timedelta(seconds=s), unix=START_UNIX_S + s, tow=START_TOW_S + s, h=h, p=p, r=r) + "\n"
        for s, (h, p, r) in zip(SECONDS.tolist(), ANGLES_DEG.tolist(), strict=True)
    )


def nmea(text):
    return "".join(
        f"{prefix}${body}*{reduce(int.__xor__, body.encode()):02X}\r\n"
        for prefix, _, body in (line.partition("$") for line in text.splitlines())
    )


PLAIN = "time_utc,heading_deg,pitch_deg,roll_deg\n" + lines("{t:%FT%T.%f}Z,{h},{p},{r}")
UNTIMED = "$HEHDT,{h},T\n$IIXDR,A,{p},D,PTCH,A,{r},D,ROLL"
ONCE_A_SECOND = "".join(
    line + "\n"
    for line in lines("$GPZDA,{t:%H%M%S.%f,%d,%m,%Y},00,00\n" + UNTIMED).splitlines()
    if ".500000" not in line
)
LOGS = {
    "plain": PLAIN,
    "GPS time": "gps_week,gps_tow_s,roll_deg,pitch_deg,heading_deg\n" + lines("2320,{tow},{r},{p},{h}"),
    "time of week": "% TOW  Yaw  Pitch  Roll\n" + lines(" {tow}  {h}  {p}  {r}"),
    "grouped, with units": "tow;heading;pitch;roll\n" + lines("{tow:,} s;{h}\u00b0;{p} deg;{r}"),
    "Unix time": "Timestamp\tHDG\tPitch [deg]\tRoll [deg]\n" + lines("{unix}\t{h}\t{p}\t{r}"),
    "grouped week": "week,tow,heading,pitch,roll\n" + lines('"2,320","{tow:,.10g}",{h},{p},{r}'),
    "week grouped by points": "week;tow;heading;pitch;roll\n"
    + lines("2,320;{tow:,.10g};{h};{p};{r}").translate(str.maketrans(",.", ".,")),
    "grouped seconds alone": "tow;heading;pitch;roll\n" + lines("{tow:,.10g};{h};{p};{r}"),
    "time of day": "Time,Heading,Pitch,Roll\n" + lines("{t:%T.%f},{h},{p},{r}"),
    "spreadsheet": "Gyro 2, trial\n\nDate;Time (UTC);Heading (\u00b0);Pitch;Roll;\n"
    + lines("{t:%d/%m/%Y};{t:%T.%f};{h};{p};{r};\n;;;;;").replace(".", ",").replace("/", "."),
    "quoted": '"time", "heading", "pitch", "roll"\n' + lines('"{t:%F %T.%f}+00:00", "{h}", "{p}", "{r}"'),
    "newest first": "\n".join(PLAIN.splitlines()[:1] + PLAIN.splitlines()[:0:-1]),
    "cut": PLAIN + "2024-06-25T00:00:0",
    "PASHR": nmea(lines("$PASHR,{t:%H%M%S.%f},{h},T,{r},{p},,0.1,0.1,0.1,1,0")),
    "stamped lines": nmea(lines(UNTIMED.replace("$", "{t:%FT%T.%f}Z $"))),
    "stamped in Unix time": nmea(lines(UNTIMED.replace("$", "{unix};N;$"))),
    "between ZDA": nmea(ONCE_A_SECOND + "$GPZDA,000002.00,25,06,2024,00,00"),
}


def angles_deg(data, folder):
    (folder / "log").write_bytes(data)
    return Reference(read_reference(folder / "log", START_GPS_S - 3600)).at(START_GPS_S + SECONDS) % 360


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_form_gives_the_same_angles(name, encoding, tmp_path):
    np.testing.assert_allclose(angles_deg(LOGS[name].encode(encoding), tmp_path), ANGLES_DEG % 360, atol=1e-5)


@pytest.mark.parametrize(
    ("other", "true"),
    [
        ("Heading [\u00b0M]", "Heading [\u00b0T]"),
        ("Heading (\u00baM)", "Heading"),
        ("HeadingM", "HDG"),
        ("heading_mag", "yaw"),
        ("Heading", "Heading (deg True)"),
        ("HDG (degM)", "hdg_degT"),
        ("Heading", "HDT"),
    ],
)
def test_the_true_heading_is_taken_and_named(other, true, tmp_path):
    (tmp_path / "log").write_text(f"tow,{other},{true}\n" + lines("{tow},4,{h}"))
    told = []
    assert read_reference(tmp_path / "log", START_GPS_S, told.append).columns["heading_deg"][0] == 359
    assert told == [f"Columns of log in use: tow, {true}"]


def test_radians_and_gzip(tmp_path):
    text = "gps_tow_s,heading_rad\n" + lines("{tow},1.0")
    assert angles_deg(gzip.compress(text.encode()), tmp_path)[:, 0] == pytest.approx(57.29578)


def test_angles_are_interpolated_across_north_but_not_across_a_gap(tmp_path):
    (tmp_path / "log").write_text(PLAIN + "2024-06-25T00:01:00Z,5,0,0\n")
    found = Reference(read_reference(tmp_path / "log", START_GPS_S)).at(START_GPS_S + np.array([0.75, 30, -1]))
    np.testing.assert_allclose(found[:, 0], [-0.25, np.nan, np.nan], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header line"),
        ("time,heading\n", "no row"),
        ("time,heading\n" + lines("{t:%m/%d/%Y %T},{h}"), "line 2: time: cannot read '06/24/2024 23:59:58'"),
        ("time,heading\n" + lines("{t:%F %T},{h}").replace(".", ","), "line 2: 3 cells"),
        ("time,heading\n" + lines("{t:%F %T},4000"), "heading: 4000 is out of range"),
        (nmea(lines(UNTIMED)), "the angles have no time"),
        (nmea(lines("{unix} $HCHDG,{h},,,,")), "no valid true heading"),
        ("tow,Heading [\u00b0M],pitch\n" + lines("{tow},{h},{p}"), "a magnetic heading, where a true one is needed"),
        ("week,tow,heading\n" + lines("2.32,{tow},{h}"), "week: 2.32 is not a GPS week"),
        ("x" * 100_000, "longer than the limit"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_named(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        angles_deg(text.encode(), tmp_path)


@pytest.mark.parametrize("name", ["plain", "spreadsheet", "between ZDA", "stamped lines"])
@given(edits=st.lists(st.tuples(st.integers(0, 400), st.text('0123456789.,;:-"$*\n\0 eTinf', max_size=9)), max_size=4))
def test_damage_gives_a_result_or_a_message(name, edits, tmp_path):
    text = LOGS[name]
    for at, replacement in edits:
        text = text[:at] + replacement + text[at + 2 :]
    try:
        assert angles_deg(text.encode(), tmp_path).shape == ANGLES_DEG.shape
    except InputError as error:
        assert str(error).startswith(str(tmp_path / "log"))
