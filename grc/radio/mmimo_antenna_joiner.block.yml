id: mmimo_antenna_joiner
label: Antenna Joiner
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: n_antennas
  label: Antennas
  dtype: int
  default: '4'
- id: sample_rate
  label: Sample rate (Hz; 0 for tags)
  dtype: real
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
- label: antenna
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  multiplicity: ${ n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }

outputs:
- label: array
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  vlen: ${ n_antennas }
- id: status
  domain: message
  optional: true

asserts:
- ${ 1 <= n_antennas <= 4096 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.antenna_joiner(${n_antennas}, sample_rate=${sample_rate} or None, sample_format="${sample_format}")

documentation: |-
  Puts the streams of your own radio blocks on one wire, aligned by their rx_time tags. A gap in one stream becomes a gap in all.

  Streams to Vector serves too, if all streams start together and have the same gaps. Vector to Streams splits the wire again. The USRP Array has this block built in.

  Samples: on both sides. Complex int16 is what radios use.

file_format: 1
