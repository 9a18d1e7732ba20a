"""Wideband plans through real flowgraphs."""

import numpy as np
from hypothesis import given, settings

import mmimo
from gnuradio import blocks, gr
from mmimo import reference
from multipath import bins, covariances, normal, small_plans

N_FRAMES, N_ANTENNAS = 5, 3


def sent_by_injectors(plan, frame):
    """(K, samples)."""
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in plan.gains]
    for user, sink in enumerate(sinks):
        top.connect(mmimo.pilot_injector(plan, frame, user, n_frames=N_FRAMES), sink)
    mmimo.run(top, timeout=30)
    return np.array([sink.data() for sink in sinks])


@settings(max_examples=12)
@given(small_plans())
def test_streamed_estimates_equal_the_dense_reference(setting):
    (plan, frame), rng = setting, np.random.default_rng(0)
    H = normal(rng, N_FRAMES, frame.n_carriers, N_ANTENNAS, plan.n_users) * np.sqrt(plan.gains)
    size, prefix = frame.fft_size, frame.cp_len
    symbols = sent_by_injectors(plan, frame).reshape(plan.n_users, N_FRAMES, plan.n_pilots, -1)
    sent = np.fft.fft(symbols[..., prefix:], norm="ortho")[..., bins(frame)]
    spectra = np.zeros((N_ANTENNAS, N_FRAMES, plan.n_pilots, size), complex)
    spectra[..., bins(frame)] = np.einsum("fsmk,kfns->mfns", H, sent)
    bodies = np.fft.ifft(spectra, norm="ortho")
    samples = np.concatenate([bodies[..., size - prefix :], bodies], axis=-1)

    top, sink = gr.top_block(), blocks.vector_sink_c(H[0].size)
    gatherer = mmimo.frame_gatherer(frame, N_ANTENNAS)
    for antenna, stream in enumerate(samples):
        top.connect(blocks.vector_source_c(stream.ravel()), (gatherer, antenna))
    top.connect(gatherer, mmimo.channel_estimator(plan, frame, N_ANTENNAS), sink)
    mmimo.run(top, timeout=30)

    for f, h in enumerate(np.reshape(sink.data(), H.shape)):
        X = plan.pilots_at(f)
        Y = H[f] @ X.conj().swapaxes(1, 2)
        wanted = reference.wideband_estimate(Y, X, plan.gains, covariances(plan), plan.noise_var)
        assert np.linalg.norm(h - wanted) <= 1e-3 * np.linalg.norm(wanted)
