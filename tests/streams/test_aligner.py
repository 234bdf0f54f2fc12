"""The aligner, on a made-up clock."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_daemon.streams.aligner import LONGEST_WAIT_S, MOST_QUEUED, Aligner
from drivers.gpstime import WEEK_S
from drivers.records import OBSERVATION, SLIP, Epoch

START_GPS_S = 2350 * WEEK_S + 1000.0


def epoch(tag_s, slipped=False, start_gps_s=START_GPS_S):
    observations = np.zeros(2, OBSERVATION)
    observations["satellite"], observations["band"], observations["flags"] = [3, 7], 1, [0, SLIP * slipped]
    week, tow_s = divmod(start_gps_s + tag_s, WEEK_S)
    return Epoch(int(week), tow_s, observations)


def stream(antenna, tags_s, delay_s=0.0, offset_s=0.0):
    """Arrivals: when, from which antenna, and what."""
    return [(tag_s + delay_s, antenna, epoch(tag_s + offset_s)) for tag_s in tags_s]


def tenths(first, end, step=1):
    return [count / 10 for count in range(first, end, step)]


def play(antennas, arrivals, start_gps_s=START_GPS_S):
    """Drives an aligner as the daemon does. Gives each group's tag, members, time of release and epochs."""
    aligner, given_out = Aligner(antennas), []

    def note(groups, now_s):
        for group in groups:
            members = "".join(str(index) for index, one in enumerate(group.epochs) if one is not None)
            given_out.append((round(group.gps_s - start_gps_s, 1), members, now_s, group.epochs))

    for now_s, antenna, one in [*sorted(arrivals, key=lambda arrival: arrival[:2]), (1e6, None, None)]:
        while (deadline_s := aligner.deadline_s) <= now_s:
            note(aligner.poll(deadline_s), deadline_s)
        if one is not None:
            note(aligner.add(antenna, one, now_s), now_s)
    return aligner, given_out


def tags_of(given_out, members):
    return [tag_s for tag_s, present, *_ in given_out if present == members]


@pytest.mark.parametrize("offset_s", [0.0, 0.001, -0.003, 0.01, -0.02])
def test_clock_offsets_pair_and_a_full_group_never_waits(offset_s):
    _, out = play(2, stream(0, tenths(0, 30)) + stream(1, tenths(0, 30), 0.02, offset_s))
    assert tags_of(out, "01") == tenths(0, 30) and len(out) == 30
    assert [now_s - tag_s for tag_s, _, now_s, _ in out] == pytest.approx([0.02] * 30)


def test_neighbours_at_50_hz_stay_apart():
    tags_s = [count / 50 for count in range(100)]
    _, out = play(2, stream(0, tags_s) + stream(1, tags_s[:50] + tags_s[51:], 0.001, 0.002))
    assert [members for _, members, *_ in out] == ["01"] * 50 + ["0"] + ["01"] * 49


def test_different_start_times():
    _, out = play(2, stream(0, tenths(0, 60)) + stream(1, tenths(30, 60), 0.0005))
    assert tags_of(out, "0") == tenths(0, 30) and tags_of(out, "01") == tenths(30, 60)


def test_one_of_two_at_a_fifth_gives_common_epochs_without_flapping():
    _, out = play(2, stream(0, tenths(0, 100)) + stream(1, tenths(0, 100, 5), 0.03))
    assert [(tag_s, members) for tag_s, members, *_ in out if tag_s >= 0.5] == [(s, "01") for s in tenths(5, 100, 5)]


def test_one_of_three_at_a_fifth_holds_up_nobody():
    _, out = play(3, stream(0, tenths(0, 100)) + stream(1, tenths(0, 100)) + stream(2, tenths(0, 100, 5), 0.03))
    assert [tag_s for tag_s, *_ in out] == tenths(0, 100)
    assert tags_of(out, "012")[-18:] == tenths(10, 100, 5)
    assert max(now_s - tag_s for tag_s, members, now_s, _ in out if members == "01" and tag_s > 1) < 0.002


def test_receivers_that_never_meet_still_give_groups():
    _, out = play(2, stream(0, range(20)) + stream(1, [second + 0.5 for second in range(20)]))
    assert len(out) >= 10 and not tags_of(out, "01")


def test_a_silent_antenna_is_given_up_within_two_epochs():
    _, out = play(2, stream(0, tenths(0, 60)) + stream(1, tenths(0, 30)))
    assert tags_of(out, "0") == tenths(30, 60)
    delays_s = [now_s - tag_s for tag_s, members, now_s, _ in out if members == "0"]
    assert delays_s[0] < 0.1 and max(delays_s[1:]) < 0.002


def test_a_laggard_holds_up_the_rest_only_once_and_its_lag_is_known():
    arrivals = stream(0, tenths(0, 90)) + stream(1, tenths(0, 90))
    aligner, out = play(3, arrivals + stream(2, tenths(0, 20)) + stream(2, tenths(20, 80), 0.7))
    delays_s = [now_s - tag_s for tag_s, members, now_s, _ in out if members == "01"]
    assert len(delays_s) == 70 and delays_s[0] < 0.1 and max(delays_s[1:]) < 0.002
    assert aligner.queues[2].lag_s == pytest.approx(0.7) and aligner.queues[2].dropped == 60


@pytest.mark.parametrize(("lag_s", "paired"), [(0.7, True), (LONGEST_WAIT_S + 1, False)])
def test_a_laggard_that_the_heading_needs_is_waited_for_up_to_a_limit(lag_s, paired):
    _, out = play(2, stream(0, tenths(0, 150)) + stream(1, tenths(0, 150), lag_s))
    late = [(members, now_s - tag_s) for tag_s, members, now_s, _ in out if 6 <= tag_s < 12]
    assert late == [("01", pytest.approx(lag_s)) if paired else ("0", pytest.approx(0.001, abs=1e-6))] * 60


@pytest.mark.parametrize("jump_s", [5, -5, 1e4, WEEK_S, -1024 * WEEK_S, -START_GPS_S - 3])
@pytest.mark.parametrize("count", [1, 3])
def test_wild_tags_cost_their_own_epochs_and_little_more(jump_s, count):
    wild = [(tag_s, 1, epoch(tag_s + jump_s)) for tag_s in tenths(20, 20 + count)]
    _, out = play(2, stream(0, tenths(0, 60)) + stream(1, tenths(0, 20) + tenths(20 + count, 60)) + wild)
    assert set(tags_of(out, "01")) >= {*tenths(0, 20), *tenths(22 + count, 60)}
    assert [tag_s for tag_s, *_ in out] == tenths(0, 60)


@pytest.mark.parametrize("jump_s", [WEEK_S, -WEEK_S])
def test_a_receiver_in_the_wrong_week_is_outvoted(jump_s):
    arrivals = stream(0, tenths(0, 100), offset_s=jump_s) + stream(1, tenths(10, 100)) + stream(2, tenths(10, 100))
    aligner, out = play(3, arrivals)
    assert set(tags_of(out, "12")) >= set(tenths(12, 100))
    assert aligner.queues[0].lag_s == pytest.approx(-jump_s, abs=3)


def test_time_may_start_over_for_all():
    again = [(5 + now_s, antenna, one) for antenna in (0, 1) for now_s, _, one in stream(antenna, tenths(0, 50))]
    _, out = play(2, stream(0, tenths(0, 50)) + stream(1, tenths(0, 50)) + again)
    assert tags_of(out, "01") == tenths(0, 50) + tenths(2, 50)


def test_a_week_rolls_over():
    start_gps_s = 2351 * WEEK_S - 1
    arrivals = [(s, a, epoch(s - 0.002 * a, start_gps_s=start_gps_s)) for a in (0, 1) for s in tenths(0, 20)]
    _, out = play(2, arrivals, start_gps_s)
    assert tags_of(out, "01") == tenths(0, 20)
    assert [one.week for one in out[10][3]] == [2351, 2350]


@pytest.mark.parametrize("tag_s", [1.2, 500.0], ids=["between the slow one's epochs", "wild"])
def test_a_dropped_epoch_hands_its_slips_on(tag_s):
    fast = [(s, 0, epoch(tag_s if s == 1.2 else s, slipped=s == 1.2)) for s in tenths(0, 30)]
    _, out = play(2, fast + stream(1, tenths(0, 30, 5)))
    flags = {tag: epochs[0].observations["flags"].tolist() for tag, _, _, epochs in out if tag >= 1}
    assert flags == {1.0: [0, 0], 1.5: [0, SLIP], 2.0: [0, 0], 2.5: [0, 0]}


def test_queues_are_bounded_without_a_clock():
    aligner = Aligner(2)
    groups = [group for count in range(2000) for group in aligner.add(0, epoch(count / 10))]
    assert len(aligner.queues[0].waiting) < MOST_QUEUED and len(groups) > 2000 - MOST_QUEUED


@given(
    st.lists(st.tuples(st.floats(0, 0.3), st.integers(0, 2), st.sampled_from([0, 0, 0, 0.1, -0.2, 7, -1e5, math.nan])))
)
def test_any_arrivals_give_groups_of_one_instant_and_no_epoch_twice(steps):
    now_s, arrivals = 0.0, []
    for pause_s, antenna, error_s in steps:
        now_s += pause_s
        arrivals.append((now_s, antenna, Epoch(2350, 1000 + round(now_s, 1) + error_s, epoch(0).observations)))
    aligner, out = play(3, arrivals)
    given_epochs = [[one for one in epochs if one is not None] for *_, epochs in out]
    assert all(np.ptp([one.gps_s for one in epochs]) < 0.051 for epochs in given_epochs)
    assert len({id(one) for epochs in given_epochs for one in epochs}) == sum(map(len, given_epochs))
    assert not any(queue.waiting for queue in aligner.queues)
