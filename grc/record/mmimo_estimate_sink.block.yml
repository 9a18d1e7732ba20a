id: mmimo_estimate_sink
label: Estimate Sink
category: '[Massive MIMO]'
flags: [python]

parameters:
-   id: plan
    label: Pilot plan
    dtype: raw
    default: plan
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: n_antennas
    label: Antennas
    dtype: int
    default: '128'
-   id: path
    label: File
    dtype: file_save
    default: H.npy
-   id: n_frames
    label: Frames (0 for no end)
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: H
    domain: stream
    dtype: complex
    vlen: ${ frame.n_carriers * n_antennas * plan.n_users }

outputs:
-   domain: message
    id: status
    optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ n_frames >= 0 }

templates:
    imports: from gnuradio import mmimo
    make: mmimo.estimate_sink(${plan}, ${frame}, ${n_antennas}, ${path}, n_frames=${n_frames})

documentation: |-
    Saves the channel estimates for numpy.load, as (frames, [subcarriers,] antennas, users).

    H.npy gets H.frames.npy beside it, which holds each row's frame index and so shows where frames were lost. Files of those names are replaced when the first frame comes. Both open even if the flowgraph is killed.

file_format: 1
