import subprocess
import sys
import time

import numpy as np
import pytest
import zmq

import array_hosts
import mmimo
from array_hosts import SCENE, on_one_host
from flows import Messages, Sink, run
from gnuradio import gr
from helpers import relative_error
from mmimo.hosts.records import Record, RecordFormat


@pytest.fixture
def launch():
    processes, start = [], time.time()

    def one(number, address="tcp://127.0.0.1:*"):
        words = [sys.executable, array_hosts.__file__, str(number), address, str(start)]
        processes.append(subprocess.Popen(words, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield one
    for process in processes:
        process.kill()
        process.communicate()


def combiner_for(addresses, **options):
    top = gr.top_block()
    combiner = mmimo.array_combiner(SCENE.plan, SCENE.frame, addresses, **options)
    users = [Sink(top, (combiner, user), length=20) for user in range(6)]
    return top, combiner, users, Messages(top, combiner)


def test_four_processes_equal_one_host_and_one_may_die_and_rejoin(launch):
    hosts = [launch(number) for number in range(4)]
    addresses = [host.stdout.readline().strip() for host in hosts]
    top, combiner, users, status = combiner_for(addresses, deadline=2)
    marks = []

    def poll():
        n_frames = users[0].block.nitems_read(0) // 20
        if not marks and n_frames > 300:
            hosts[2].kill()
            marks.append(n_frames)
        elif len(marks) == 1 and n_frames > marks[0] + 300:
            launch(2, addresses[2])
            marks.append(combiner.count("host_back"))
        elif len(marks) == 2 and combiner.count("host_back") > marks[1]:
            marks.append(n_frames)
        return len(marks) == 3 and n_frames > marks[2] + 100

    run(top, poll=poll)
    count = min(len(user.data) for user in users) // 20
    symbols = np.stack([user.data[: 20 * count].reshape(-1, 20) for user in users], axis=1)
    looped = users[0].indices[:count] % len(SCENE.samples)
    for frames, heard in (
        (slice(marks[0] - 100, marks[0]), [0, 1, 2, 3]),
        (slice(marks[0] + 200, marks[0] + 300), [0, 1, 3]),
        (slice(-50, None), [0, 1, 2, 3]),
    ):
        assert relative_error(symbols[frames], on_one_host(heard)[looped[frames]]) < 1e-4
    late = status.events("host_late")[-1]
    assert late["port"] == 2 and addresses[2] in late["text"]
    assert not combiner.count("bad_record")


def packed(frame, plan_id=SCENE.plan.id, n_users=6, fill=1.0):
    layout = RecordFormat(1, n_users, 20)
    out = np.empty(layout.size, np.uint8)
    gram, matched = np.eye(n_users)[None], np.full((1, n_users, 20), fill)
    layout.pack(Record(frame, plan_id, np.ones(1), gram, matched), out)
    return out.tobytes()


def test_what_is_no_record_of_this_link_is_named_and_skipped():
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.bind("tcp://127.0.0.1:*")
        top, combiner, users, _ = combiner_for([sender.last_endpoint.decode()])
        assert sender.poll(20_000)  # the subscription
        messages = [packed(0), b"junk" * 99, packed(1, n_users=5), packed(2)[:-7], packed(3)]
        messages += [packed(4, "other"), packed(5, fill=np.nan), packed(2**63), packed(6)]
        for message in messages:
            sender.send(message)
        run(top, poll=lambda: users[0].block.nitems_read(0) >= 60)
    assert users[0].indices.tolist() == [0, 3, 6]
    assert combiner.counts == {"bad_record": 4, "wrong_plan": 1, "non_finite": 1, "lost_frames": 4}


def test_zero_forcing_goes_on_through_a_frame_without_full_rank():
    layout = RecordFormat(1, 6, 20)
    alike = np.empty(layout.size, np.uint8)
    layout.pack(
        Record(1, SCENE.plan.id, np.ones(1), np.ones((1, 6, 6)), np.ones((1, 6, 20))), alike
    )
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.bind("tcp://127.0.0.1:*")
        top, combiner, users, _ = combiner_for([sender.last_endpoint.decode()], detector="zf")
        assert sender.poll(20_000)
        for message in (packed(0), alike.tobytes(), packed(2)):
            sender.send(message)
        run(top, poll=lambda: users[0].block.nitems_read(0) >= 60)
    assert combiner.counts == {"rank_deficient": 1} and np.isfinite(users[0].data).all()


def test_it_stops_when_no_host_ever_answers():
    top, *_ = combiner_for(["ipc://@mmimo-test-nobody"])
    with pytest.raises(TimeoutError):
        mmimo.run(top, timeout=0.5)


@pytest.mark.parametrize(
    "addresses", [[], "tcp://127.0.0.1:1", ["nonsense"], ["ipc://@a"] * 2, [5]]
)
def test_bad_addresses(addresses):
    with pytest.raises(ValueError, match="address"):
        mmimo.array_combiner(SCENE.plan, SCENE.frame, addresses)


def test_a_port_in_use_is_refused():
    first = mmimo.array_host(SCENE.plan, SCENE.frame, 2, "tcp://127.0.0.1:*")
    with pytest.raises(ValueError, match="in use"):
        mmimo.array_host(SCENE.plan, SCENE.frame, 2, first.address)
