id: mmimo_packet_receiver
label: Packet Receiver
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
- id: estimator
  label: Estimator
  dtype: string
  default: auto
  options: [lmmse, auto, tracking, spatial, data_aided, evd, conventional, ls]
  option_labels: [LMMSE (the paper's), Auto (time and space), Tracking (time), Spatial (space), Data-aided, Eigenvalue method, Conventional, Least squares]
- id: detector
  label: Detector
  dtype: string
  default: irc
  options: [irc, mmse, zf, mrc]
  option_labels: [Interference rejection, MMSE, Zero forcing, Maximum ratio]
- id: timing
  label: Timing
  dtype: string
  default: start
  options: [start, clock, preamble]
  option_labels: [First sample, Radio clock, Preamble]
- id: adapt
  label: Adapt pilots
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: save_to
  label: Save to (with {user})
  dtype: file_save
  default: ''
- id: array_shape
  label: Array (columns, rows)
  dtype: raw
  default: None
  hide: part
- id: track_phase
  label: Track the phase
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: full_scale
  label: Full scale (0 for none)
  dtype: real
  default: '0'
  hide: part
- id: sample_rate
  label: Sample rate (Hz; 0 for tags)
  dtype: real
  default: '0'
  hide: part
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each antenna, One wire]
  option_attributes:
    argument: ['False', 'True']
- id: sample_format
  label: Samples
  dtype: enum
  default: fc32
  options: [fc32, sc16]
  option_labels: [Complex float32, Complex int16]
  hide: part
- id: live
  label: Live source
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Find out, 'Yes', 'No']
  hide: part
- id: max_delay
  label: Longest delay (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- label: antenna
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  vlen: ${ n_antennas if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- id: plan
  domain: message
  optional: true
  hide: ${ adapt }
- id: ack
  domain: message
  optional: true
  hide: ${ not adapt }

outputs:
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- label: H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
  optional: true
- label: error_var
  domain: stream
  dtype: float
  vlen: ${ frame.n_carriers * plan.n_users }
  optional: true
- label: H_ahead
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
  optional: true
- id: plan
  domain: message
  optional: true
  hide: ${ not adapt }
- domain: message
  id: pdus
  optional: true
- domain: message
  id: feedback
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ not save_to or plan.n_users == 1 or 'user' in save_to }
- ${ workers >= 0 }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_uplink > 0 }
- ${ timing != 'preamble' or frame.preamble }
- ${ array_shape is None or array_shape[0] * array_shape[1] == n_antennas }
- ${ full_scale >= 0 and sample_rate >= 0 }
- ${ max_delay >= 0.001 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.packet_receiver(
        ${plan},
        ${frame},
        ${n_antennas},
        ${estimator},
        ${detector},
        timing=${timing},
        full_scale=${full_scale} or None,
        sample_rate=${sample_rate} or None,
        adapt=${adapt},
        array_shape=${array_shape},
        track_phase=${track_phase},
        save_to=${save_to} or None,
        workers=${workers} or None,
        one_wire=${one_wire.argument},
        sample_format="${sample_format}",
        live=${live},
        max_delay=${max_delay},
    )
  callbacks:
  - set_estimator(${estimator})
  - set_detector(${detector})

documentation: |-
  The station's whole receive side for packets: an Uplink Receiver, whose page explains most parameters and the optional stream outputs, and a Packet Decoder. Each user's header names its scheme.

  pdus: each intact packet, with user, frame_index, sinr_db, sequence and mcs in its metadata. Damaged packets are dropped, and counted for their user on status.
  feedback: each user's best scheme, for senders that follow it.
  Save to: also writes each user's packets to a file, such as received_{user}.bin. Existing files are overwritten.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Samples: complex int16 takes a radio's samples as they come, with a full scale of 1.
  Live source: frames that have waited for the longest delay are dropped, and reported. Find out recognises USRPs; files lose nothing.

file_format: 1
