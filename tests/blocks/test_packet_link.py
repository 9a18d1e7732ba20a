"""Packets from senders to the station, in flowgraphs."""

import itertools

import numpy as np
import pmt
import pytest

import mmimo
from flows import post, run
from gnuradio import blocks, gr
from packet_link import BothWays, Uplink, pdu, random_packets

RATE = 1e6
OFDM = {"fft_size": 64, "cp_len": 8, "n_subcarriers": 48}
SCHEMES = ["64qam-3/4", "qpsk-1/2", "16qam-2/3", "64qam-2/3", "16qam-3/4", "qpsk-3/4"]


@pytest.mark.parametrize("n_pilots, n_uplink, wideband", [(6, 4, False), (2, 12, True)])
def test_six_users_with_their_own_schemes_multipath_and_offsets(n_pilots, n_uplink, wideband):
    frame = mmimo.FrameFormat(n_pilots, n_uplink, **OFDM)
    plan = mmimo.design_pilots([1] * 6, n_pilots, 10**-2.5, frame=frame if wideband else None)
    cycles = np.array([0.1, -0.1, 0.07, -0.1, 0.03, 0])
    air = {
        "multipath": [0.6, 0.25, 0.1, 0.05],
        "frequency_offsets": cycles * RATE / frame.n_samples,
        "sample_rate": RATE,
    }
    link = Uplink(plan, frame, 16, SCHEMES, air)
    sent = [[b"1", *random_packets(k, n), bytes(1500)] for k, n in enumerate([25, 5, 15, 25])]
    sent += [[b"the only one"], []]
    link.post(sent)
    link.run_to_the_end()
    assert link.received() == sent
    assert link.warnings() == []
    for metadata, _ in link.packets.all():
        assert metadata["mcs"] == SCHEMES[metadata["user"]]
        assert 18 < metadata["sinr_db"] < 38


@pytest.mark.parametrize("n_uplink", [1, 24, 200])
def test_small_flat_frames_carry_long_packets(n_uplink):
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.01), mmimo.FrameFormat(2, n_uplink)
    link = Uplink(
        plan, frame, 8, ["qpsk-1/2", "16qam-3/4"], estimator="lmmse", constellation="qpsk"
    )
    sent = [random_packets(0, 4, 20), [b"x", bytes(range(250)) * 36 * (n_uplink > 1) + b"!"]]
    link.post(sent)
    link.run_to_the_end()
    assert link.received() == sent
    assert link.warnings() == []


@pytest.mark.parametrize(
    "shape",
    [
        {"n_uplink": 150, "n_downlink": 60},
        {"n_uplink": 33_000, "n_downlink": 4000},
        {"n_uplink": 6, "n_downlink": 12, **OFDM},
    ],
)
def test_files_of_unequal_lengths_go_up_and_down(shape, tmp_path):
    plan, frame = mmimo.design_pilots([1, 0.6, 0.4], 3, 0.003), mmimo.FrameFormat(3, **shape)
    saving = {"save_to": tmp_path / "up{user}", "save_down": tmp_path / "down{user}"}
    link = BothWays(plan, frame, 8, ["64qam-2/3", "qpsk-3/4", "16qam-1/2"], **saving)
    rng = np.random.default_rng(0)
    up, down = ([rng.bytes(n) for n in sizes] for sizes in ([12001, 1, 0], [0, 3000, 7777]))
    for user in range(3):
        (tmp_path / f"a{user}").write_bytes(up[user])
        (tmp_path / f"b{user}").write_bytes(down[user])
        link.senders[user].send_file(tmp_path / f"a{user}")
        link.station.send_file(user, tmp_path / f"b{user}", 500)
    link.run_to_the_end()
    assert [(tmp_path / f"up{user}").read_bytes() for user in range(3)] == up
    assert [(tmp_path / f"down{user}").read_bytes() for user in range(3)] == down
    assert [b"".join(link.down.of(user)) for user in range(3)] == down
    assert link.warnings() == []


def test_downlink_pdus_wait_until_their_user_is_heard():
    plan, frame = mmimo.design_pilots([1, 1], 2, 0.003), mmimo.FrameFormat(2, 128, 136)
    link = BothWays(plan, frame, 8, ["qpsk-1/2"] * 2, air={"gains": [1, 1e-9]}, estimator="lmmse")
    link.air.set_gains([1, 1], start_frame=25)
    for user in range(2):
        post(link.station, "pdus", pdu(b"early", user=user, note="kept apart"))
    for metadata in ({}, {"user": 2}, {"user": -1}, {"user": "1"}):
        post(link.station, "pdus", pdu(b"astray", **metadata))
    link.run_to_the_end()
    arrivals = {(meta["user"], meta["frame_index"], data) for meta, data in link.down.all()}
    assert arrivals == {(0, 17, b"early"), (1, 42, b"early")}
    assert len(link.down_status.events("pdus_refused")) == 4


@pytest.mark.parametrize("n_pilots", [2, 4])
def test_the_first_packets_wait_for_the_estimator(n_pilots):
    plan = mmimo.design_pilots([1] * 8, n_pilots, 0.01, hopping=True)
    frame, sent = mmimo.FrameFormat(n_pilots, 200), [random_packets(k, 3, 200) for k in range(8)]
    counts = []
    for sending in ({"settling_frames": 0}, {}):
        link = Uplink(plan, frame, 24, ["16qam-3/4"] * 8, sending=sending)
        link.post(sent)
        link.run_to_the_end()
        counts.append(len(link.packets))
    assert counts[0] < 24 and link.received() == sent


def test_packets_posted_during_the_run_leave_at_once_and_pilots_go_on():
    plan, frame = mmimo.design_pilots([1, 1], 2, 0.01), mmimo.FrameFormat(2, 48)
    link = Uplink(plan, frame, 4, ["qpsk-1/2"] * 2, estimator="lmmse")
    sent, posted = random_packets(0, 4, 100), []

    def post_the_next_once_the_last_is_in():
        if len(link.packets) == len(posted) < len(sent):
            posted.append(sent[len(posted)])
            post(link.senders[1], "pdus", pdu(posted[-1]))
        elif len(link.packets) == len(sent):
            mmimo.end_when_sent(*link.senders)

    run(link.top, poll=post_the_next_once_the_last_is_in)
    assert link.received() == [[], sent]
    assert link.warnings() == []


def test_a_full_queue_and_unsent_packets_are_counted():
    plan, frame = mmimo.design_pilots([1], 1, 0.01), mmimo.FrameFormat(1, 2000)
    link = Uplink(plan, frame, 4, ["16qam-1/2"], sending={"queue_bytes": 100_000, "n_frames": 66})
    link.post([[bytes([n]) * 8989 for n in range(15)]])
    for bad in (
        pmt.intern("text"),
        pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(2, 0)),
        pdu(b""),
        pdu(bytes(65536)),
    ):
        post(link.senders[0], "pdus", bad)
    run(link.top)
    assert link.received() == [[bytes([n]) * 8989 for n in range(2)]]
    counts = link.senders[0].counts
    assert (counts["queue_full"], counts["unsent_packets"], counts["pdus_refused"]) == (4, 9, 4)
    assert link.status.events("unsent_packets")[0]["user"] == 0


@pytest.mark.parametrize("n_uplink", [50, 600])
def test_lost_frames_cost_only_their_packets_and_all_are_counted(n_uplink):
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.01), mmimo.FrameFormat(2, n_uplink)
    sent = [random_packets(user, 150, n_uplink // 5) for user in range(2)]
    arrivals = []
    for gaps in ([], [(15, 4), (36, 1), (57, 13), (86, 2)]):
        link = Uplink(
            plan, frame, 8, ["qpsk-1/2", "qpsk-3/4"], {"sample_rate": RATE}, timing="clock"
        )
        for start, count in gaps:
            link.air.drop_frames(count, start)
        link.post(sent)
        link.run_to_the_end()
        arrivals.append(link.packets.all())
    size, lost_frames = -(-128 // n_uplink), {f for at, n in gaps for f in range(at, at + n)}
    for user in range(2):
        ends = [0] + [meta["frame_index"] for meta, _ in arrivals[0] if meta["user"] == user]
        spans = [range(max(a + 1 - size, 0), b + 1) for a, b in itertools.pairwise(ends)]
        untouched = {n for n, span in enumerate(spans) if not lost_frames & set(span)}
        got = {meta["sequence"]: data for meta, data in arrivals[1] if meta["user"] == user}
        assert all(data == sent[user][n] for n, data in got.items())
        assert untouched <= set(got) and len(got) < 150
        told = sum(e["count"] for e in link.status.events("lost_packets") if e["user"] == user)
        assert told == 150 - len(got) == link.receiver.links[user].n_lost


def test_a_scheme_that_is_too_fast_delivers_nothing_and_says_so():
    plan, frame = mmimo.design_pilots([1, 1], 2, 0.6), mmimo.FrameFormat(2, 400)
    link = Uplink(plan, frame, 16, ["64qam-3/4", "qpsk-1/2"])
    sent = [random_packets(0, 30), [b"fine"]]
    link.post(sent)
    link.run_to_the_end()
    assert link.received() == [[], sent[1]]
    assert {(m["event"], m["user"]) for m in link.warnings()} == {
        ("undecodable", 0),
        ("lost_packets", 0),
    }
    assert link.receiver.count("lost_packets") == 30


def test_auto_follows_the_sinr_up_and_down():
    plan, frame = mmimo.design_pilots([1, 0.06], 2, 0.01), mmimo.FrameFormat(2, 1000)
    link = Uplink(plan, frame, 16, ["auto"] * 2, estimator="lmmse")
    for sender in link.senders:
        link.top.msg_connect(link.receiver, "feedback", sender, "feedback")
        sender.send(itertools.repeat(bytes(200)))
    strong, weak = link.senders
    faded = []

    def fade_once_it_is_fast():
        if not faded and strong.mcs == "64qam-3/4" and weak.mcs != "qpsk-1/2":
            link.air.set_gains([0.01, 0.06])
            faded.append(True)
        return bool(faded) and strong.mcs.startswith("qpsk")

    run(link.top, poll=fade_once_it_is_fast)
    assert faded and weak.mcs != "64qam-3/4"
    assert link.receiver.links[1].n_lost <= 0.03 * link.receiver.links[1].n_packets


def test_one_stock_sink_gets_the_last_status_of_blocks_that_end_at_different_times():
    plan, frame = mmimo.design_pilots([1, 1], 2, 0.01), mmimo.FrameFormat(2, 200)
    top, store = gr.top_block(), blocks.message_debug()
    for user, n_frames in enumerate([1, 3000]):
        sender = mmimo.packet_sender(plan, frame, user, n_frames=n_frames, settling_frames=9999)
        sender.send([b"never sent"] * 5000)
        top.connect(sender, blocks.null_sink(8))
        top.msg_connect(sender, "status", store, "store")
    for n_runs in (1, 2):
        run(top)
        users = [pmt.to_python(store.get_message(i))["user"] for i in range(store.num_messages())]
        assert sorted(users) == [0] * n_runs + [1] * n_runs
        assert sender.counts["unsent_packets"] == 5000 * n_runs


def test_the_first_packet_outlasts_a_jammer_that_is_there_from_the_start():
    plan, frame = mmimo.design_pilots([1, 1], 2, 0.01), mmimo.FrameFormat(2, 300, guard=16)
    air = {"impairments": mmimo.Impairments(interferer_db=10)}
    counts = []
    for sending in ({"settling_frames": 0}, {}):
        link = Uplink(plan, frame, 12, ["16qam-3/4"] * 2, air, sending)
        link.post([[bytes(50)]] * 2)
        link.run_to_the_end()
        counts.append(len(link.packets))
    assert counts[0] < counts[1] == 2
