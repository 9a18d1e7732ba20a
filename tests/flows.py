"""Small flowgraphs for the tests of blocks."""

import numpy as np
import pmt

import mmimo
from gnuradio import blocks, gr
from mmimo.blocks.base.messages import from_message

TIMEOUT = 40


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = int(offset), pmt.intern(key), value
    return made


def time_tags(offset, tick, rate=1_000_000, frequency=3.5e9):
    """The three tags that gr-uhd's source writes at its start and after an overflow."""
    seconds, rest = divmod(int(tick), rate)
    time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(rest / rate))
    return [
        tag(offset, "rx_time", time),
        tag(offset, "rx_rate", pmt.from_double(rate)),
        tag(offset, "rx_freq", pmt.from_double(frequency)),
    ]


def index_tags(indices, length=1):
    jumps = [i for i in range(len(indices)) if i == 0 or indices[i] != indices[i - 1] + 1]
    return [tag(i * length, "frame_index", pmt.from_uint64(int(indices[i]))) for i in jumps]


def source(items, tags=(), chunk=None):
    """``items`` is samples, or (frames, ...) for a stream of frames."""
    items = np.asarray(items)
    make = blocks.vector_source_c if np.iscomplexobj(items) else blocks.vector_source_f
    block = make(items.ravel().tolist(), False, int(np.prod(items.shape[1:])), list(tags))
    if chunk:
        block.set_output_multiple(1)  # tags make it the whole length
        block.set_max_noutput_items(chunk)
    return block


class Sink:
    """Collects one output. ``length`` is the samples in a frame, if it is a sample stream."""

    def __init__(self, top, output, shape=(), real=False, length=1):
        make = blocks.vector_sink_f if real else blocks.vector_sink_c
        self.block = make(int(np.prod(shape)), 16)
        self._shape, self._dtype, self._length = shape, "f4" if real else "c8", length
        top.connect(output, self.block)

    @property
    def data(self):
        return np.array(self.block.data(), self._dtype).reshape(-1, *self._shape)

    def tags(self, key):
        found = [t for t in self.block.tags() if pmt.symbol_to_string(t.key) == key]
        return [(t.offset, pmt.to_python(t.value)) for t in found]

    @property
    def indices(self):
        indices = np.arange(len(self.data) // self._length)
        for offset, value in self.tags("frame_index"):
            rest = indices[offset // self._length :]
            rest[:] = value + np.arange(len(rest))
        return indices


class Messages:
    """Collects what blocks publish on one port."""

    def __init__(self, top, *senders, port="status"):
        # One store each: a message sink ends with the first of its senders.
        self._stores = [blocks.message_debug() for _ in senders]
        for sender, store in zip(senders, self._stores, strict=True):
            top.msg_connect(sender, port, store, "store")

    def all(self):
        return [
            from_message(store.get_message(i))
            for store in self._stores
            for i in range(store.num_messages())
        ]

    def events(self, name):
        return [message for message in self.all() if message["event"] == name]


def feed(top, block, streams, tags=None, chunks=None, first_port=0):
    for m, samples in enumerate(streams):
        feeder = source(samples, tags[m] if tags else (), chunks[m] if chunks else None)
        top.connect(feeder, (block, first_port + m))


def run(top, **options):
    mmimo.run(top, timeout=TIMEOUT, **options)


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)
