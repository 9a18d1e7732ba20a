"""``adapt=True``: the controller within the one pass."""

import numpy as np

import mmimo
from flows import Messages, Sink, feed, run
from gnuradio import blocks, gr
from helpers import gaussian

FRAME, M = mmimo.FrameFormat(2, 128, guard=4), 4
GUESS = mmimo.design_pilots([1, 1], 2, 0.01)


def link(station, senders):
    top = gr.top_block()
    air = mmimo.array_channel(GUESS, FRAME, M, gains=[1, 0.3], noise_var=1e-4)
    for user, sender in enumerate(senders):
        top.connect(sender, (air, user))
    for antenna in range(M):
        top.connect((air, antenna), (station, antenna))
    return top


def answer(top, station, sender):
    top.msg_connect(station, "plan", sender, "plan")
    top.msg_connect(sender, "ack", station, "ack")


def test_until_a_plan_changes_it_gives_the_same_bits_as_without():
    frame = mmimo.FrameFormat(1, 2, fft_size=64, cp_len=16)
    plan, found = mmimo.design_pilots([1, 0.5], 1, 0.1, frame=frame, hopping=True), []
    samples = gaussian(np.random.default_rng(0), M, 40 * frame.n_samples)
    for adapt in (False, True):
        top, station = gr.top_block(), mmimo.uplink_receiver(plan, frame, M, "auto", adapt=adapt)
        feed(top, station, samples)
        sinks = [Sink(top, (station, user)) for user in range(2)]
        sinks += [Sink(top, (station, 2), (2,), real=True), Sink(top, (station, 3), (48, M, 2))]
        run(top)
        found.append([(sink.data.tobytes(), sink.tags("frame_index")) for sink in sinks])
    assert found[0] == found[1] and len(sinks[3].data) == 40


def test_frames_are_dropped_and_named_while_a_user_does_not_confirm():
    senders = [mmimo.packet_sender(GUESS, FRAME, user) for user in range(2)]
    station = mmimo.uplink_receiver(GUESS, FRAME, M, adapt=True)
    top = link(station, senders)
    answer(top, station, senders[0])
    top.connect((station, 0), blocks.null_sink(8))
    top.connect((station, 1), blocks.null_sink(8))
    sinr, status = Sink(top, (station, 2), (2,), real=True), Messages(top, station)
    run(top, poll=lambda: len(sinr.block.tags()) > 1)
    dropped = [
        e["frame_index"] + n for e in status.events("unconfirmed") for n in range(e["count"])
    ]
    passed = sinr.indices.tolist()
    assert len(dropped) > 2000 and not station.controller.plan.active[1]
    assert sorted(passed + [f for f in dropped if f < passed[-1]]) == list(range(passed[-1] + 1))
    assert status.events("plan_missed")[0]["port"] == status.events("user_lost")[0]["port"] == 1
    assert status.events("plan_changed")[0]["frame_index"] == dropped[-1] + 1


def test_packets_go_on_through_a_new_plan():
    senders = [mmimo.packet_sender(GUESS, FRAME, user) for user in range(2)]
    station = mmimo.packet_receiver(GUESS, FRAME, M, "lmmse", "mmse", adapt=True)
    top, marks = link(station, senders), []
    for sender in senders:
        answer(top, station, sender)
        sender.send(iter(lambda: b"packet", None))

    def poll():
        if station.count("plan_changed") and not marks:
            marks.append(station.links[1].n_packets)
        return marks and station.links[1].n_packets > marks[0] + 1000

    run(top, poll=poll)
    assert station.controller.plan.noise_var < 1e-3 and not station.count("unconfirmed")
    assert max(link.n_lost for link in station.links) <= 1  # the one that the stop cut short
