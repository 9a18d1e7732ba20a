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
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_uplink > 0 }
- ${ timing != 'preamble' or frame.preamble }
- ${ max_delay >= 0.001 and workers >= 0 }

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
        sample_format="${sample_format}",
        live=${live},
        max_delay=${max_delay},
        workers=${workers} or None,
    )

documentation: |-
  One host of a large array. It estimates its own antennas, and publishes each frame's Gram matrix and matched-filter output for an Array Combiner. The traffic does not grow with the antennas.

  Address: loopback serves this machine only. The link has no authentication, so bind another address only on a network that you trust.
  The other parameters are the Uplink Receiver's. All hosts must number the frames alike: use the radio clock or the preamble.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Samples: complex int16 takes a radio's samples as they come, with a full scale of 1.
  Live source: frames that have waited for the longest delay are dropped, and reported. Find out recognises USRPs; files lose nothing.
  Workers: the threads that share the work. They do not change the results.

file_format: 1
