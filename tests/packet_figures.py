"""Packets on channels that are made here, without the product's simulator.

Run as a script, it prints the figures of docs/packets.md.
"""

import sys

import numpy as np

import mmimo
from helpers import gaussian, shared_data
from mmimo.link.detection import detect_streams
from mmimo.packets.adaptation import THRESHOLDS_DB
from mmimo.packets.schemes import BY_NAME
from mmimo.receiving.receiver import Receiver

SPACING_HZ = 15e3
NOISY_FRAME = mmimo.FrameFormat(1, 13, fft_size=512, n_subcarriers=300)


def packet_loss(mcs, sinr_db, n_bytes, count, frame=NOISY_FRAME, shape=1.0, known=True):
    """In noise. ``shape`` is each subcarrier's share of the SINR, which may be ``known``."""
    rng, codec = np.random.default_rng(0), mmimo.fec_codec()
    encoder = mmimo.PacketEncoder(frame, 0, mcs, codec, queue_bytes=1 << 25)
    decoder = mmimo.PacketDecoder(frame, [0], codec)
    sent = [rng.bytes(n_bytes) for _ in range(count)]
    assert all(encoder.put(packet) for packet in sent)
    n_frames = int(count * (n_bytes + 18) / encoder.bytes_per_frame) + 8
    grid = encoder.symbols(0, n_frames).reshape(n_frames, frame.n_uplink, -1)
    sinr = np.full((n_frames, 1, frame.n_carriers), 10 ** (sinr_db / 10) * shape, np.float32)
    received = (grid + gaussian(rng, *grid.shape) / np.sqrt(sinr)).reshape(n_frames, 1, -1)
    packets = decoder.decode(0, received, sinr if known else sinr / shape).packets
    assert all(packet.data == sent[packet.sequence] for packet in packets)
    return 1 - len(packets) / count


class Load:
    """All users keep their queues full, with one scheme."""

    def __init__(self, frame, n_users, mcs):
        codec, self._rng = mmimo.fec_codec(), np.random.default_rng(1)
        self._encoders = [mmimo.PacketEncoder(frame, k, mcs, codec) for k in range(n_users)]
        self.decoder = mmimo.PacketDecoder(frame, range(n_users), codec)

    def symbols(self, index, counted):
        for encoder in self._encoders:
            while encoder.queue.n_bytes < encoder.bytes_per_frame:
                encoder.put(self._rng.bytes(1500))
        return np.array([encoder.symbols(index, 1, counted)[0] for encoder in self._encoders])


def goodput(n_pilots, true_channel, schemes=BY_NAME, n_carriers=1200, counted=range(16, 60)):
    """16 users on umi_paths at 10 dB a symbol: the sum of each one's goodput at its best scheme.

    It is in bits for each subcarrier and OFDM symbol, pilots included. Also returns those schemes.
    """
    paths, n_users, noise_var = np.load(shared_data("channels/umi_paths.npz")), 16, 0.1
    gains, delays = paths["a"][:, :, :n_users], paths["tau"][:n_users]
    fft_size = 1 << n_carriers.bit_length()
    frame = mmimo.FrameFormat(
        n_pilots, 13, fft_size=fft_size, cp_len=fft_size * 9 // 128, n_subcarriers=n_carriers
    )
    wide = {"frame": frame, "hopping": True} if n_pilots < n_users else {}
    plan = mmimo.design_pilots([1] * n_users, n_pilots, noise_var, powers=n_pilots, **wide)
    bins = np.r_[-n_carriers // 2 : 0, 1 : n_carriers // 2 + 1]
    turns = np.exp(-2j * np.pi * SPACING_HZ * delays[..., None] * bins).astype(np.complex64)
    rng, best = np.random.default_rng(0), {}
    loads = {mcs: Load(frame, n_users, mcs) for mcs in schemes}
    receivers = {mcs: Receiver(plan, frame, 64, "auto", "irc") for mcs in schemes}
    for index in range(counted.stop):
        h = np.ascontiguousarray((gains[index].swapaxes(0, 1) @ turns).T)
        noise = gaussian(rng, n_carriers, 64, n_pilots + 13) * np.float32(noise_var**0.5)
        pilots = np.swapaxes(plan.pilots_at(index), -1, -2).conj().astype(np.complex64)
        Y = h @ pilots + noise[..., :n_pilots]
        for mcs, load in loads.items():
            sent = load.symbols(index, counted).reshape(n_users, 13, -1).transpose(2, 0, 1)
            data = (h @ np.ascontiguousarray(sent) + noise[..., n_pilots:])[None]
            if true_channel:
                exact = np.full((1, n_carriers), noise_var)
                found = detect_streams(h[None], data, plan, exact, "mmse")
            else:
                found = receivers[mcs].receive(index, Y[None], data)
            load.decoder.decode(index, found.symbols.reshape(1, n_users, -1), found.sinr)
    for user in range(n_users):
        best[user] = max((load.decoder.links[user].n_bytes, mcs) for mcs, load in loads.items())
    n_bits = 8 * sum(n_bytes for n_bytes, _ in best.values())
    return n_bits / (len(counted) * n_carriers * (n_pilots + 13)), [m for _, m in best.values()]


if __name__ == "__main__":
    if "noise" in sys.argv or len(sys.argv) == 1:
        for sinr_db in (2.85, 3.35, 3.7, 4.2):
            loss = packet_loss("qpsk-1/2", sinr_db, 125, 20_000)
            print(f"qpsk-1/2, 1,000 bits, {sinr_db} dB: {loss:.2%} lost")
        for mcs, sinr_db in zip(BY_NAME, THRESHOLDS_DB, strict=True):
            print(f"{mcs}, {sinr_db} dB: {packet_loss(mcs, sinr_db, 1500, 2000):.2%} lost")
    if "goodput" in sys.argv or len(sys.argv) == 1:
        for n_pilots, true_channel in ((1, True), (1, False), (16, False)):
            print(n_pilots, true_channel, *goodput(n_pilots, true_channel), flush=True)
