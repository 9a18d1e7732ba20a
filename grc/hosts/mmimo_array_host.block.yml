id: mmimo_array_host
label: Array Host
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
  default: '16'
- id: address
  label: Address to bind
  dtype: string
  default: tcp://127.0.0.1:5555
- id: estimator
  label: Estimator
  dtype: string
  default: lmmse
  options: [lmmse, auto, tracking, spatial, data_aided, evd, conventional, ls]
  option_labels: [LMMSE (the paper's), Auto (time and space), Tracking (time), Spatial (space), Data-aided, Eigenvalue method, Conventional, Least squares]
- id: timing
  label: Timing
  dtype: string
  default: start
  options: [start, clock, preamble]
  option_labels: [First sample, Radio clock, Preamble]
- id: array_shape
  label: Array (columns, rows)
  dtype: raw
  default: None
  hide: part
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam]
  option_labels: [QPSK, 16-QAM, 64-QAM]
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
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each antenna, One wire]
  option_attributes:
    argument: ['False', 'True']

inputs:
- label: antenna
  domain: stream
  dtype: complex
  vlen: ${ n_antennas if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- id: plan
  domain: message
  optional: true

outputs:
- id: status
  domain: message
  optional: true

asserts:
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_uplink > 0 }
- ${ timing != 'preamble' or frame.preamble }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.array_host(
        ${plan},
        ${frame},
        ${n_antennas},
        ${address},
        ${estimator},
        timing=${timing},
        full_scale=${full_scale} or None,
        sample_rate=${sample_rate} or None,
        array_shape=${array_shape},
        constellation=${constellation},
        one_wire=${one_wire.argument},
    )

documentation: |-
  One host of a large array. It estimates its own antennas, and publishes each frame's Gram matrix and matched-filter output for an Array Combiner. The traffic does not grow with the antennas.

  Address: loopback serves this machine only. The link has no authentication, so bind another address only on a network that you trust.
  The other parameters are the Uplink Receiver's. All hosts must number the frames alike: use the radio clock or the preamble.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
