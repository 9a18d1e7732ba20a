"""The closed loop. The channel has next to no noise, so a frame with wrong pilots stands out."""

import threading

import numpy as np
import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmimo
from flows import Messages, Sink, post, run
from gnuradio import blocks, gr, zeromq
from mmimo.blocks.base.messages import from_message, to_message
from mmimo.plan import plan_from_json

GAINS, M = np.linspace(1, 0.2, 6), 16


class Relay(gr.basic_block):
    """A link for plans that can be cut."""

    def __init__(self):
        super().__init__("relay", None, None)
        self.cut = threading.Event()
        self.message_port_register_in(pmt.intern("plan"))
        self.message_port_register_out(pmt.intern("plan"))
        self.set_msg_handler(pmt.intern("plan"), self.forward)

    def forward(self, message):
        if not self.cut.is_set():
            self.message_port_pub(pmt.intern("plan"), message)


class Loop:
    def __init__(
        self, plan, n_antennas=M, *, over_zeromq=False, answers=True, true=None, **options
    ):
        self.top = top = gr.top_block()
        self.initial, frame = plan, mmimo.FrameFormat(plan.n_pilots, guard=8)
        setting = plan, frame, n_antennas
        self.air = air = mmimo.array_channel(*setting, **(true or {}))
        gatherer, estimator = (
            mmimo.frame_gatherer(frame, n_antennas),
            mmimo.channel_estimator(*setting),
        )
        self.controller = controller = mmimo.pilot_controller(*setting, **options)
        self.probe, self.relay = mmimo.error_probe(*setting), Relay()
        self.users = [mmimo.pilot_injector(plan, frame, k) for k in range(plan.n_users)]
        top.connect(self.users[0], blocks.throttle(8, 4000 * frame.n_samples), air)
        for port in range(n_antennas):
            top.connect((air, port), (gatherer, port))
        top.connect(gatherer, controller, estimator, self.probe)
        top.connect((gatherer, 1), (controller, 1))
        top.connect((air, n_antennas), (self.probe, 1))
        self.errors = Sink(top, self.probe, (plan.n_users,), real=True)
        self.pilots = (
            Sink(top, controller, (n_antennas, plan.n_pilots)) if n_antennas == M else None
        )
        self.truth = Sink(top, (air, M), (M, plan.n_users)) if n_antennas == M else None
        for follower in (estimator, self.probe):
            top.msg_connect(controller, "plan", follower, "plan")
        self.announced, self.status = (
            Messages(top, controller, port="plan"),
            Messages(top, controller),
        )
        link = self.over_zeromq if over_zeromq else top.msg_connect
        for k, user in enumerate(self.users):
            if k:
                top.connect(user, (air, k))
            # The last user's plans pass the relay.
            link(controller, "plan", self.relay if user is self.users[-1] else user, "plan")
            if answers:
                link(user, "ack", controller, "ack")
        top.msg_connect(self.relay, "plan", self.users[-1], "plan")

    def over_zeromq(self, sender, out_port, receiver, in_port):
        sink = zeromq.pub_msg_sink("tcp://127.0.0.1:*", 10)
        self.top.msg_connect(sender, out_port, sink, "in")
        self.top.msg_connect(
            zeromq.sub_msg_source(sink.last_endpoint(), 10), "out", receiver, in_port
        )

    def play(self, *steps):
        """Each step is polled until it returns True."""
        left = list(steps)

        def poll():
            while left and left[0]():
                left.pop(0)
            return not left

        run(self.top, poll=poll)

    def more_frames(self, count):
        goal = []
        return lambda: goal.append(self.probe.seen + count) or self.probe.seen >= goal[0]

    def assert_all_frames_had_their_pilots(self, ignored=()):
        starts = {0: self.initial}
        for message in self.announced.all():
            starts[message["start_frame"]] = plan_from_json(message["plan"])
        Y, h = self.pilots.data, self.truth.data
        assert len(Y) > 200
        for pilots, index in zip(Y, self.pilots.indices, strict=True):
            plan = starts[max(start for start in starts if start <= index)]
            if index < len(h) and all(plan.active[user] for user in ignored):
                residual = pilots - h[index] @ plan.pilots_at(int(index)).conj().T
                assert np.mean(abs(residual) ** 2) < 1e-3, index


def small_plan(**options):
    return mmimo.design_pilots(GAINS, 4, 1e-4, method="constant_modulus", hopping=True, **options)


def do(action):
    return lambda: action() or True


def test_after_a_step_of_10_db_the_papers_setting_returns_to_its_bound():
    plan = mmimo.design_pilots(mmimo.PAPER_GAINS, 16, 0.1, method="constant_modulus")
    gains = plan.gains * np.where(np.arange(32) == 5, 10, 1)
    loop = Loop(plan, 128)
    loop.air.set_gains(gains, 300)
    loop.play(lambda: loop.controller.plan != plan, loop.more_frames(600))
    last = loop.controller.plan
    measured = (loop.errors.data[-300:] * last.gains / gains).mean()
    assert measured == pytest.approx(mmimo.design_pilots(gains, 16, 0.1).bound, rel=0.02)
    assert last.gains[5] == pytest.approx(gains[5], rel=0.15)
    assert loop.status.events("redesigned")[0]["frame_index"] > 300


@pytest.mark.parametrize("over_zeromq", [False, True])
def test_a_station_starts_with_nothing_known(over_zeromq):
    guess = mmimo.design_pilots(np.ones(6), 4, 1.0, method="reuse", hopping=True)
    loop = Loop(guess, over_zeromq=over_zeromq, true={"gains": GAINS, "noise_var": 1e-4})
    loop.play(
        lambda: abs(np.log(loop.controller.plan.gains / GAINS)).max() < 0.25, loop.more_frames(300)
    )
    assert loop.controller.plan.noise_var == pytest.approx(1e-4, rel=0.2)
    loop.assert_all_frames_had_their_pilots()


def test_steady_gains_bring_no_change():
    loop = Loop(small_plan())
    loop.play(loop.more_frames(4000))
    assert not loop.controller.counts


def test_users_leave_and_join():
    loop = Loop(small_plan(active=[1, 1, 0, 1, 1, 1]))
    loop.play(
        loop.more_frames(100),
        do(lambda: loop.users[2].set_active(True)),
        do(lambda: loop.controller.set_active(0, False)),
        lambda: loop.controller.plan.active.tolist() == [0, 1, 1, 1, 1, 1],
        loop.more_frames(300),
    )
    loop.assert_all_frames_had_their_pilots()


def test_a_user_that_missed_a_plan_is_named_and_recovers():
    loop = Loop(small_plan(), patience=10**6)
    loop.play(
        loop.more_frames(100),
        do(loop.relay.cut.set),
        do(lambda: loop.air.set_gains(GAINS * [10, 1, 1, 1, 1, 1])),
        lambda: loop.controller.counts["unconfirmed"] > 200,
        do(loop.relay.cut.clear),
        loop.more_frames(1000),
    )
    assert 5 in [event["port"] for event in loop.status.events("plan_missed")]
    loop.assert_all_frames_had_their_pilots()


def test_a_dead_user_is_left_out_and_taken_back():
    loop = Loop(small_plan())
    loop.play(
        loop.more_frames(100),
        do(loop.relay.cut.set),
        do(lambda: loop.controller.set_active(0, False)),
        lambda: not loop.controller.plan.active[5],
        loop.more_frames(300),
        do(loop.relay.cut.clear),
        lambda: loop.controller.plan.active[5],
        loop.more_frames(300),
    )
    assert [event["port"] for event in loop.status.events("user_lost")] == [5]
    loop.assert_all_frames_had_their_pilots(ignored=[5])


def test_without_answers_the_plan_stays_and_it_says_why():
    loop = Loop(small_plan(), answers=False, true={"gains": 10 * GAINS})
    loop.play(lambda: loop.controller.counts["no_ack"], loop.more_frames(300))
    assert loop.controller.plan == loop.initial


def test_bad_answers_are_refused():
    loop = Loop(small_plan())
    bad = [pmt.intern("x"), to_message(user=6, next_frame=0), to_message(user=0, next_frame=0.5)]
    for message in bad:
        post(loop.controller, "ack", message)
    loop.play(loop.more_frames(100))
    assert loop.controller.counts == {"ack_refused": 3}


def test_the_receiver_can_have_it_built_in():
    top, frame = gr.top_block(), mmimo.FrameFormat(6, 20, guard=4)
    guess = mmimo.design_pilots(np.ones(6), 6, 1.0)
    users, probe = mmimo.simulated_users(guess, frame), mmimo.symbol_probe(frame, 6)
    air = mmimo.array_channel(guess, frame, M, gains=GAINS, noise_var=1e-3)
    station = mmimo.uplink_receiver(guess, frame, M, adapt=True)
    for sender, receiver, count in ((users, air, 6), (air, station, M), (station, probe, 6)):
        for port in range(count):
            top.connect((sender, port), (receiver, port))
    top.msg_connect(station, "plan", users, "plan")
    top.msg_connect(users, "ack", station, "ack")
    seen = []

    def poll():
        if station.controller.plan != guess and not seen:
            seen.append(probe.frames)
        return bool(seen) and probe.frames > seen[0] + 2000

    run(top, poll=poll)
    assert station.controller.plan.gains == pytest.approx(GAINS, rel=0.25)
    assert station.count("plan_changed") >= 1 and not station.count("plan_refused")


@given(
    st.recursive(
        st.none() | st.booleans() | st.floats() | st.text(max_size=5) | st.integers(-5, 5),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(st.sampled_from(["version", "plan", "a"]), inner)
        ),
        max_leaves=8,
    )
)
def test_any_message_is_read_or_refused(value):
    try:
        fields = from_message(pmt.to_pmt(value))
    except ValueError as error:
        assert "message" in str(error)
    else:
        assert fields["version"] == 1
