"""Packet flowgraphs for the tests."""

import numpy as np
import pmt

import mmimo
from flows import Messages, post, run
from gnuradio import blocks, gr


def pdu(data, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))


def random_packets(seed, count, longest=1500):
    rng = np.random.default_rng(seed)
    return [rng.bytes(length) for length in rng.integers(1, longest + 1, count)]


class Packets:
    """Collects the PDUs of some receivers in one stock sink."""

    def __init__(self, top, *receivers):
        self._store = blocks.message_debug()
        for receiver in receivers:
            top.msg_connect(receiver, "pdus", self._store, "store")

    def __len__(self):
        return self._store.num_messages()

    def all(self):
        pdus = (self._store.get_message(index) for index in range(len(self)))
        return [(pmt.to_python(pmt.car(p)), bytes(pmt.u8vector_elements(pmt.cdr(p)))) for p in pdus]

    def of(self, user):
        return [data for metadata, data in self.all() if metadata["user"] == user]


class Uplink:
    """A sender for each scheme, the simulated air and the station."""

    def __init__(self, plan, frame, n_antennas, schemes, air=(), sending=(), **receiving):
        self.top = gr.top_block()
        self.senders = [
            mmimo.packet_sender(plan, frame, user, mcs, **dict(sending))
            for user, mcs in enumerate(schemes)
        ]
        air = {"model": "time_varying", "doppler": 1e-3, **dict(air)}
        self.air = mmimo.array_channel(plan, frame, n_antennas, **air)
        self.receiver = mmimo.packet_receiver(plan, frame, n_antennas, **receiving)
        for user, sender in enumerate(self.senders):
            self.top.connect(sender, (self.air, user))
        for antenna in range(n_antennas):
            self.top.connect((self.air, antenna), (self.receiver, antenna))
        self.packets = Packets(self.top, self.receiver)
        self.status = Messages(self.top, self.receiver, *self.senders)

    def post(self, packets_by_user):
        for sender, packets in zip(self.senders, packets_by_user, strict=True):
            for packet in packets:
                post(sender, "pdus", pdu(packet))

    def run_to_the_end(self):
        mmimo.end_when_sent(*self.senders)
        run(self.top)

    def received(self):
        return [self.packets.of(user) for user in range(len(self.senders))]

    def warnings(self):
        return [message for message in self.status.all() if message["level"] != "info"]


class BothWays(Uplink):
    """The same, and the downlink back to the users."""

    def __init__(self, plan, frame, n_antennas, schemes, save_down=None, **options):
        super().__init__(plan, frame, n_antennas, schemes, **options)
        self.station = mmimo.downlink_packet_sender(plan, frame, n_antennas, schemes)
        back = mmimo.downlink_channel(plan, frame, n_antennas)
        self.top.connect((self.receiver, 1), self.station)
        self.top.connect((self.air, n_antennas), (back, n_antennas))
        for antenna in range(n_antennas):
            self.top.connect((self.station, antenna), (back, antenna))
        self.users = [
            mmimo.downlink_packet_receiver(frame, user, save_to=save_down)
            for user in range(plan.n_users)
        ]
        for user, receiver in enumerate(self.users):
            self.top.connect((back, user), receiver)
        self.down = Packets(self.top, *self.users)
        self.down_status = Messages(self.top, self.station, *self.users)

    def run_to_the_end(self):
        mmimo.end_when_sent(*self.senders, self.station)
        run(self.top)

    def warnings(self):
        return super().warnings() + [m for m in self.down_status.all() if m["level"] != "info"]
