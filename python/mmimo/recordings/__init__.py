"""Recordings of an array: SigMF and raw files, read and written in pieces."""

from mmimo.recordings.estimating import estimate_recording
from mmimo.recordings.opening import open_recording
from mmimo.recordings.recording import Recording
from mmimo.recordings.writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "estimate_recording", "open_recording"]
