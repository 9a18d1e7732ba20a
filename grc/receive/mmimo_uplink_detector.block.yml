id: mmimo_uplink_detector
label: Uplink Detector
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
- id: method
  label: Detector
  dtype: string
  default: mmse
  options: [mmse, irc, zf, mrc]
  option_labels: [MMSE, Interference rejection, Zero forcing, Maximum ratio]
- id: constellation
  label: Constellation
  dtype: string
  default: unknown
  options: [unknown, qpsk, 16qam, 64qam]
  option_labels: [Unknown, QPSK, 16-QAM, 64-QAM]
- id: track_phase
  label: Track phase
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each user, One wire]
  option_attributes:
    argument: ['False', 'True']
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part

inputs:
- label: H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
- label: data
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * max(frame.n_uplink, 1) }
- label: error_var
  domain: stream
  dtype: float
  vlen: ${ frame.n_carriers * plan.n_users }
  optional: true
- id: plan
  domain: message
  optional: true

outputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- label: carrier_sinr
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_uplink > 0 }
- ${ method != 'zf' or plan.active.sum() <= n_antennas }
- ${ workers >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.uplink_detector(${plan}, ${frame}, ${n_antennas}, ${method}, constellation=None if ${constellation} == 'unknown' else ${constellation}, track_phase=${track_phase}, one_wire=${one_wire.argument}, workers=${workers} or None)
  callbacks:
  - set_method(${method})

documentation: |-
  Separates the users' uplink data. Each output has one user's unbiased, unit-power symbols, ready for a Constellation Decoder. An idle user gets zeros.

  Detector: interference rejection is MMSE with the measured covariance of noise and interference. It leaves faulty ports out, and equals MMSE while the noise is white.
  Constellation: that of the users' data. With it the SINR is also measured on the symbols.
  Track phase: follows each user's frequency offset through the frame.

  Zero forcing needs an estimate whose rank is the number of users. One frame of fewer pilots than users does not give that. Such a frame is regularised and reported.

  error_var: the estimator's error variance. Without it the estimate counts as exact.
  sinr: each user's measured SINR in each frame, (K,), linear.
  carrier_sinr: each subcarrier's SINR, as one item of (K,) for each subcarrier of each frame.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Workers: the threads that share the work. They do not change the results.

file_format: 1
