id: mmimo_downlink_packet_sender
label: Downlink Packet Sender
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: plan
  label: Pilot plan
  dtype: raw
  default: plan
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: n_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: mcs
  label: Scheme
  dtype: string
  default: qpsk-1/2
  options: [qpsk-1/2, qpsk-2/3, qpsk-3/4, 16qam-1/2, 16qam-2/3, 16qam-3/4, 64qam-1/2, 64qam-2/3, 64qam-3/4, auto]
  option_labels: [QPSK 1/2, QPSK 2/3, QPSK 3/4, 16-QAM 1/2, 16-QAM 2/3, 16-QAM 3/4, 64-QAM 1/2, 64-QAM 2/3, 64-QAM 3/4, Follow the feedback]
- id: paths
  label: Files to send (one a user)
  dtype: raw
  default: None
- id: method
  label: Method
  dtype: string
  default: rzf
  options: [rzf, zf, mrt]
  option_labels: [Regularised zero forcing, Zero forcing, Maximum ratio]
- id: total_power
  label: Total power (linear)
  dtype: real
  default: '1.0'
- id: antenna_power
  label: Antenna power (linear; 0 for any)
  dtype: real
  default: '0'
  hide: part
- id: noise_var
  label: Users' noise (linear; 0 for plan's)
  dtype: real
  default: '0'
  hide: part
- id: calibration
  label: Calibration file
  dtype: file_open
  default: ''
- id: lag
  label: Lag (frames)
  dtype: int
  default: '0'
- id: burst
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Continuous, Timed bursts]
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: 1e6
  hide: ${ 'none' if burst else 'all' }
- id: timing_advance
  label: Timing advance (samples)
  dtype: int
  default: '0'
  hide: part
- id: full_scale
  label: Full scale (0 for none)
  dtype: real
  default: '0'
  hide: part
- id: pad_bursts
  label: Pad bursts into the guard
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if burst else 'all' }
- id: queue_bytes
  label: Queue (bytes)
  dtype: int
  default: '4194304'
  hide: part
- id: settling_frames
  label: Settling frames (None by plan)
  dtype: raw
  default: None
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each antenna, One wire]
  option_attributes:
    argument: ['False', 'True']
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part
- id: sample_format
  label: Samples
  dtype: enum
  default: fc32
  options: [fc32, sc16]
  option_labels: [Complex float32, Complex int16]
  hide: part

inputs:
- label: H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
- label: error_var
  domain: stream
  dtype: float
  vlen: ${ frame.n_carriers * plan.n_users }
  optional: true
- domain: message
  id: pdus
  optional: true
- domain: message
  id: feedback
  optional: true
- id: plan
  domain: message
  optional: true
- id: calibration
  domain: message
  optional: true
- id: async_msgs
  domain: message
  optional: true

outputs:
- label: antenna
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  vlen: ${ n_antennas if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ paths is None or len(paths) == plan.n_users }
- ${ queue_bytes >= 65546 }
- ${ frame.guard > 0 or not pad_bursts }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_training > 0 and frame.n_downlink_data > 0 }
- ${ total_power > 0 }
- ${ min(antenna_power, noise_var, lag, full_scale) >= 0 }
- ${ not burst or sample_rate > 0 }
- ${ workers >= 0 }
- ${ sample_format != 'sc16' or full_scale <= 1 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.downlink_packet_sender(
        ${plan},
        ${frame},
        ${n_antennas},
        ${mcs},
        paths=${paths},
        queue_bytes=${queue_bytes},
        settling_frames=${settling_frames},
        method=${method},
        total_power=${total_power},
        antenna_power=${antenna_power} or None,
        noise_var=${noise_var} or None,
        calibration=${calibration} or None,
        lag=${lag},
        % if burst():
        burst=True,
        sample_rate=${sample_rate},
        % endif
        timing_advance=${timing_advance},
        pad_bursts=${pad_bursts},
        full_scale=${full_scale} or None,
        one_wire=${one_wire.argument},
        workers=${workers} or None,
        sample_format="${sample_format}",
    )
  callbacks:
  - set_mcs(${mcs})

documentation: |-
  The station's transmitter of packets. Each PDU names its user in its metadata, and has 1 to 65,535 bytes. Each user has its own queue, which waits while H does not show that user. An empty one stops nobody.

  Scheme: the modulation and code rate. The header tells the receiver. To follow the feedback, connect the users' feedback outputs here.
  Files to send: a list such as ['a.bin', None]. They go first, in packets of 1,500 bytes.
  Queue: a PDU that does not fit is dropped, and reported on status.
  Settling frames: the first packets wait so long for the station's estimator.

  The Downlink Precoder's page explains the other parameters.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Workers: the threads that share the work. They do not change the results.

  Samples: complex int16 is what a radio takes, and halves the bytes. Full scale is then at most 1.

file_format: 1
