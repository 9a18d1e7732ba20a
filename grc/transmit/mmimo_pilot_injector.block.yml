id: mmimo_pilot_injector
label: Pilot Injector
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
- ${ n_frames >= 0 }
- ${ first_frame >= 0 }
- ${ not burst or (sample_rate > 0 and start_time >= 0 and 0 < lead <= 10) }
- ${ abs(timing_advance) <= max(frame.n_samples - 1, 512) }
- ${ sample_format != 'sc16' or full_scale <= 1 }

templates:
    imports: from gnuradio import mmimo
    make: |-
        mmimo.pilot_injector(
            ${plan},
            ${frame},
            ${user},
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
            full_scale=${full_scale} or None,
            wait_for_plan=${wait_for_plan},
            through_pauses=${through_pauses},
            sample_format="${sample_format}",
        )

documentation: |-
    One user's transmitter: its pilot, then its unit-power data symbols at the same power per symbol. Users count from 0. There is no data input if the frame has no uplink data. An idle user sends zeros and discards its data.

    Timed bursts: only this sender's part of the frame, with packet_len and tx_time tags. Set the USRP sink's TSB tag name to packet_len, and connect its async_msgs here to count late bursts and underflows. Frame f starts at device time f * n_samples / rate.

    Clock: the ID of the USRP sink. Bursts then start from its time, and are made Lead seconds before they leave. No burst leaves before Start time.

    Full scale: scales the samples down to stay within it, by the same factor for all users. A USRP's is 1.

    Wait for a plan: stay silent until the Pilot Controller's plan arrives. A user that joins a running station must, as its own may be out of date.

    Pad bursts: ends each burst with up to 64 zeros of the guard. An X3xx or N3xx cuts off a burst's last samples.

    When the data pauses: with a Clock it goes on with pilots and zeros. Otherwise it waits, as offline a pause looks like a slow source, and says so on status. Zeros fill up the data's last frame.

    Samples: complex int16 is what a radio takes, and halves the bytes. Full scale is then at most 1.

file_format: 1
