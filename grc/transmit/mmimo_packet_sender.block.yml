id: mmimo_packet_sender
label: Packet Sender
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
-   id: mcs
    label: Scheme
    dtype: string
    default: qpsk-1/2
    options: [qpsk-1/2, qpsk-2/3, qpsk-3/4, 16qam-1/2, 16qam-2/3, 16qam-3/4, 64qam-1/2, 64qam-2/3, 64qam-3/4, auto]
    option_labels: [QPSK 1/2, QPSK 2/3, QPSK 3/4, 16-QAM 1/2, 16-QAM 2/3, 16-QAM 3/4, 64-QAM 1/2, 64-QAM 2/3, 64-QAM 3/4, Follow the feedback]
-   id: path
    label: File to send
    dtype: file_open
    default: ''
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
-   id: queue_bytes
    label: Queue (bytes)
    dtype: int
    default: '4194304'
    hide: part
-   id: settling_frames
    label: Settling frames (None by plan)
    dtype: raw
    default: None
    hide: part
-   id: sample_format
    label: Samples
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
    hide: part

inputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: feedback
    optional: true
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
- ${ frame.n_uplink > 0 }
- ${ queue_bytes >= 65546 }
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
        mmimo.packet_sender(
            ${plan},
            ${frame},
            ${user},
            ${mcs},
            path=${path} or None,
            queue_bytes=${queue_bytes},
            settling_frames=${settling_frames},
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
            sample_format="${sample_format}",
        )
    callbacks:
    - set_mcs(${mcs})

documentation: |-
    One user's transmitter of packets. It takes PDUs of 1 to 65,535 bytes, and codes them into the frames' data. With nothing to send it keeps its pilots going. Users count from 0.

    Scheme: the modulation and code rate. The header tells the receiver. To follow the feedback, connect the receiver's feedback output here.
    File to send: goes first, in packets of 1,500 bytes, however long it is.
    Queue: a PDU that does not fit is dropped, and reported on status.
    Settling frames: the first packets wait so long for the station's estimator.

    The Pilot Injector's page explains the other parameters.

    Samples: complex int16 is what a radio takes, and halves the bytes. Full scale is then at most 1.

file_format: 1
