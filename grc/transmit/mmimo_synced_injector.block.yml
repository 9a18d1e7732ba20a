id: mmimo_synced_injector
label: Synced Injector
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
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 1e6
-   id: burst
    label: Output
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Continuous, Timed bursts]
-   id: n_frames
    label: Frames (0 for no end)
    dtype: int
    default: '0'
    hide: part
-   id: max_offset
    label: Largest offset (Hz)
    dtype: real
    default: 30e3
    hide: part
-   id: lead
    label: Lead (s)
    dtype: real
    default: '0.02'
    hide: part
-   id: averaging
    label: Averaging (s)
    dtype: real
    default: '0.05'
    hide: part
-   id: timing_advance
    label: Timing advance (samples)
    dtype: real
    default: '0'
    hide: part
-   id: full_scale
    label: Full scale (0 for none)
    dtype: real
    default: '0'
    hide: part
-   id: wait_for_plan
    label: Wait for a plan
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: pad_bursts
    label: Pad bursts into the guard
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if burst else 'all' }
-   id: through_pauses
    label: When the data pauses
    dtype: enum
    default: None
    options: [None, 'True', 'False']
    option_labels: [Go on if timed, Send pilots and zeros, Wait]
    hide: part
-   id: sample_format
    label: Samples
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
-   label: data
    domain: stream
    dtype: complex
    hide: ${ not getattr(frame, 'n_uplink', 1) }
-   domain: message
    id: plan
    optional: true
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
-   label: frames
    domain: stream
    dtype: complex
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: ack
    optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ frame.guard > 0 or not pad_bursts }
- ${ 0 <= user < plan.n_users }
- ${ plan.n_pilots == frame.n_pilots }
- ${ full_scale >= 0 }
- ${ frame.beacon }
- ${ sample_rate > 0 and n_frames >= 0 }
- ${ 0 <= max_offset <= sample_rate / 4 }
- ${ 0 < lead <= 10 and averaging > 0 }
- ${ sample_format != 'sc16' or full_scale <= 1 }

templates:
    imports: from gnuradio import mmimo
    make: |-
        mmimo.synced_injector(
            ${plan},
            ${frame},
            ${user},
            sample_rate=${sample_rate},
            burst=${burst},
            n_frames=${n_frames},
            max_offset=${max_offset},
            lead=${lead},
            averaging=${averaging},
            timing_advance=${timing_advance},
            pad_bursts=${pad_bursts},
            full_scale=${full_scale} or None,
            wait_for_plan=${wait_for_plan},
            through_pauses=${through_pauses},
            sample_format="${sample_format}",
        )

documentation: |-
    The transmitter of a user that shares no clock with the station. It finds the station's beacon in rx, tracks its time and frequency, and sends pilot and data corrected for both, Lead seconds ahead. It sends nothing until it is locked. The frame format must have a beacon.

    Timed bursts carry packet_len and tx_time tags, and need rx_time on rx. Set the USRP sink's TSB tag name to packet_len, and connect its async_msgs here. Continuous output runs in step with rx, sample for sample.

    The optional frames output holds the received frames, aligned and corrected, with frame_index tags.

    Largest offset: the carrier offset to search. Averaging: longer bears more noise, shorter follows a wandering oscillator.

    Full scale: scales the samples down to stay within it, by the same factor for all users. A USRP's is 1.

    Wait for a plan: stay silent until the Pilot Controller's plan arrives. A user that joins a running station must, as its own may be out of date.

    Pad bursts: ends each burst with up to 64 zeros of the guard. An X3xx or N3xx cuts off a burst's last samples.

    When the data pauses: with Timed bursts it goes on with pilots and zeros. Otherwise it waits, as offline a pause looks like a slow source, and says so on status. Zeros fill up the data's last frame.

    Samples: of rx and out. Complex int16 is what a radio uses, and halves the bytes. Full scale is then at most 1.

file_format: 1
