id: mmimo_sigmf_sink
label: SigMF Array Sink
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: ''
- id: n_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: plan
  label: Pilot plan (or None)
  dtype: raw
  default: plan
- id: frame
  label: Frame format (or None)
  dtype: raw
  default: frame
- id: timing
  label: Timing
  dtype: string
  default: ''
  options: ['', start, clock, preamble]
  option_labels: [From the tags and the frame, First sample, Radio clock, Preamble]
  hide: part
- id: estimator
  label: Estimator
  dtype: string
  default: lmmse
  options: [lmmse, auto, tracking, spatial, data_aided, evd, conventional, ls]
  option_labels: [LMMSE (the paper's), Auto (time and space), Tracking (time), Spatial (space), Data-aided, Eigenvalue method, Conventional, Least squares]
  hide: part
- id: datatype
  label: Stored as
  dtype: string
  default: cf32_le
  options: [cf32_le, ci16_le]
  option_labels: [32-bit floats, 16-bit integers]
- id: sample_rate
  label: Sample rate (Hz; 0 for tags)
  dtype: real
  default: '0'
  hide: part
- id: description
  label: Description
  dtype: string
  default: ''
  hide: part
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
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
- ${ 1 <= n_antennas <= 4096 }
- ${ len(path) > 0 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.sigmf_sink(
        ${path},
        ${n_antennas},
        plan=${plan},
        frame=${frame},
        timing=${timing} or None,
        estimator=${estimator},
        datatype=${datatype},
        sample_rate=${sample_rate} or None,
        description=${description},
        overwrite=${overwrite},
        one_wire=${one_wire.argument},
        sample_format="${sample_format}",
    )

documentation: |-
  Records all antennas into one SigMF recording, with its gaps, retunes, plan and frame format. "mmimo estimate FILE" then needs nothing else.

  Timing, Estimator: stored for a later replay.
  Stored as: integers take half the space, and clip at 1.

  plan: plan changes, which are stored too.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Samples: with complex int16 and the type ci16_le, a radio's codes are stored as they are.

file_format: 1
