id: mmimo_beacon_source
label: Beacon Source
category: '[Massive MIMO]'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '1.0'
-   id: n_frames
    label: Frames (0 for no end)
    dtype: int
    default: '0'
    hide: part
-   id: first_frame
    label: First frame
    dtype: int
    default: '0'
    hide: part
-   id: burst
    label: Output
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Continuous, Timed bursts]
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 1e6
    hide: ${ 'none' if burst else 'all' }
-   id: clock
    label: Clock (ID of the USRP sink)
    dtype: string
    default: ''
    hide: ${ 'none' if burst else 'all' }
-   id: start_time
    label: Start time (s)
    dtype: real
    default: '0'
    hide: ${ 'part' if burst else 'all' }
-   id: lead
    label: Lead (s)
    dtype: real
    default: '0.1'
    hide: ${ 'part' if burst else 'all' }
-   id: timing_advance
    label: Timing advance (samples)
    dtype: int
    default: '0'
    hide: part
-   id: pad_bursts
    label: Pad bursts into the guard
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if burst else 'all' }
-   id: sample_format
    label: Samples
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
    hide: part

inputs:
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
-   domain: message
    id: status
    optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ frame.guard > 0 or not pad_bursts }
- ${ frame.beacon }
- ${ amplitude > 0 }
- ${ n_frames >= 0 }
- ${ first_frame >= 0 }
- ${ not burst or (sample_rate > 0 and start_time >= 0 and 0 < lead <= 10) }
- ${ abs(timing_advance) <= max(frame.n_samples - 1, 512) }

templates:
    imports: from gnuradio import mmimo
    make: |-
        mmimo.beacon_source(
            ${frame},
            amplitude=${amplitude},
            n_frames=${n_frames},
            first_frame=${first_frame},
            % if burst():
            burst=True,
            sample_rate=${sample_rate},
            start_time=${start_time},
            % if clock():
            clock=lambda: self.${clock()}.get_time_now().get_real_secs(),
            % endif
            lead=${lead},
            % endif
            timing_advance=${timing_advance},
            pad_bursts=${pad_bursts},
            sample_format="${sample_format}",
        )

documentation: |-
    The station's beacon, for one antenna. It carries the frame number, and a Synced Injector takes its time and frequency from it. The frame format must have a beacon.

    Timed bursts: only this sender's part of the frame, with packet_len and tx_time tags. Set the USRP sink's TSB tag name to packet_len, and connect its async_msgs here to count late bursts and underflows. Frame f starts at device time f * n_samples / rate.

    Clock: the ID of the USRP sink. Bursts then start from its time, and are made Lead seconds before they leave. No burst leaves before Start time.

    Pad bursts: ends each burst with up to 64 zeros of the guard. An X3xx or N3xx cuts off a burst's last samples.

    Samples: complex int16 is what a radio takes. Its full scale is 1.

file_format: 1
