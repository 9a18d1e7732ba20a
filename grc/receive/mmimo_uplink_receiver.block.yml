id: mmimo_uplink_receiver
label: Uplink Receiver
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
  default: lmmse
  options: [lmmse, auto, tracking, spatial, data_aided, evd, conventional, ls]
  option_labels: [LMMSE (the paper's), Auto (time and space), Tracking (time), Spatial (space), Data-aided, Eigenvalue method, Conventional, Least squares]
- id: detector
  label: Detector
  dtype: string
  default: mmse
  options: [mmse, irc, zf, mrc]
  option_labels: [MMSE, Interference rejection, Zero forcing, Maximum ratio]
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
- id: array_shape
  label: Array (columns, rows)
  dtype: raw
  default: None
  hide: part
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [unknown, qpsk, 16qam, 64qam]
  option_labels: [Unknown, QPSK, 16-QAM, 64-QAM]
- id: track_phase
  label: Track phase
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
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
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all, antennas, users]
  option_labels: [One for each, One wire on each side, One wire for the antennas, One wire for the users]
  option_attributes:
    argument: ['False', 'True', '"antennas"', '"users"']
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
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part

inputs:
- label: antenna
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  vlen: ${ n_antennas if one_wire in ('all', 'antennas') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'antennas') else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- id: plan
  domain: message
  optional: true
  hide: ${ adapt }
- id: ack
  domain: message
  optional: true
  hide: ${ not adapt }

outputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire in ('all', 'users') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'users') else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }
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
- label: carrier_sinr
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- id: plan
  domain: message
  optional: true
  hide: ${ not adapt }
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_uplink > 0 }
- ${ timing != 'preamble' or frame.preamble }
- ${ array_shape is None or array_shape[0] * array_shape[1] == n_antennas }
- ${ full_scale >= 0 and sample_rate >= 0 }
- ${ max_delay >= 0.001 and workers >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.uplink_receiver(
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
        constellation=None if ${constellation} == 'unknown' else ${constellation},
        track_phase=${track_phase},
        one_wire=${one_wire.argument},
        sample_format="${sample_format}",
        live=${live},
        max_delay=${max_delay},
        workers=${workers} or None,
    )
  callbacks:
  - set_estimator(${estimator})
  - set_detector(${detector})

documentation: |-
  The station's whole receive side: Frame Gatherer, Channel Estimator and Uplink Detector, whose pages explain the parameters. The antennas' samples go in, and each user's unit-power data symbols come out.

  Detector: interference rejection is MMSE with the measured covariance of noise and interference. It leaves faulty ports out, and equals MMSE while the noise is white.
  Constellation: that of the users' data. With it the SINR is also measured on the symbols.
  Track phase: follows each user's frequency offset through the frame.
  Adapt pilots: builds in a Pilot Controller. Connect plan to the users, and their ack to this block.
  Estimator and detector can be changed while the flowgraph runs.

  sinr: each user's measured SINR in each frame, (K,), linear.
  H, error_var: the channel estimate, (M, K), and its error variance, (K,).
  H_ahead: the channel predicted for the frame's downlink, for the Downlink Precoder.
  carrier_sinr: each subcarrier's SINR, as one item of (K,) for each subcarrier of each frame.
  status: what is wrong with the signal or a port, and what to do about it.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Samples: complex int16 takes a radio's samples as they come, with a full scale of 1.
  Live source: frames that have waited for the longest delay are dropped, and reported. Find out recognises USRPs; files lose nothing.
  Workers: the threads that share the work. They do not change the results.

file_format: 1
