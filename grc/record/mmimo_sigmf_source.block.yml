id: mmimo_sigmf_source
label: SigMF Array Source
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: n_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: datatype
  label: Type of a raw file
  dtype: string
  default: ''
  hide: part
- id: sample_rate
  label: Sample rate (Hz; 0 as stored)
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

outputs:
- label: antenna
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  vlen: ${ n_antennas if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- id: plan
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ 1 <= n_antennas <= 4096 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.sigmf_source(
        ${path},
        ${n_antennas},
        datatype=${datatype} or None,
        sample_rate=${sample_rate} or None,
        one_wire=${one_wire.argument},
        sample_format="${sample_format}",
    )

documentation: |-
  Plays a recording once, as fast as the flowgraph takes it, with rx_time tags at its start and after each gap. It reads SigMF files, Collections and archives, and raw complex files.

  Antennas: as many as the recording has.
  Type of a raw file: a SigMF name such as cf32_le or ci16_le.

  plan: the stored plan changes, each ahead of its frame.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Samples: complex int16 has a full scale of 1, and gives a ci16 recording's codes as they are.

file_format: 1
