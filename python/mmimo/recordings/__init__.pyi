from mmimo.recordings.opening import open_recording as open_recording
from mmimo.recordings.recording import Recording as Recording
from mmimo.recordings.writer import RecordingWriter as RecordingWriter
from mmimo.replay.estimating import estimate_recording as estimate_recording
