id: mmimo_frame_gatherer
label: Frame Gatherer
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: n_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: timing
  label: Timing
  dtype: string
  default: start
  options: [start, clock, preamble]
  option_labels: [First sample, Radio clock, Preamble]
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
- id: plan
  label: Plan (to measure arrivals)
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
  hide: ${ plan is None }
  optional: true

outputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * frame.n_pilots }
- label: data
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * max(frame.n_uplink, 1) }
  hide: ${ not frame.n_uplink }
  optional: true
- label: noise
  domain: stream
  dtype: float
  hide: ${ not frame.guard and frame.fft_size is None }
  optional: true
- label: quiet
  domain: stream
  dtype: complex
  vlen: ${ n_antennas * min((frame.guard * frame.symbol_samples + 1) // 2 or frame.fft_size or 1, 2048) }
  hide: ${ not frame.guard and frame.fft_size is None }
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ timing != 'preamble' or frame.preamble }
- ${ full_scale >= 0 and sample_rate >= 0 }
- ${ max_delay >= 0.001 and workers >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.frame_gatherer(${frame}, ${n_antennas}, ${timing}, full_scale=${full_scale} or None, sample_rate=${sample_rate} or None, plan=${plan}, one_wire=${one_wire.argument}, sample_format="${sample_format}", live=${live}, max_delay=${max_delay}, workers=${workers} or None)

documentation: |-
  Cuts the antennas' streams into frames. Y leaves as soon as its pilots are in. A lost frame gives no items, and the next item has a frame_index tag. With OFDM the FFT window follows the measured delays, and each port's fraction of a sample is removed.

  Timing: with First sample, the first sample starts frame 0. With Radio clock, frame f starts at device time f * n_samples / rate, by each port's own rx_time tags. With Preamble, frames are found by correlation.
  Full scale: frames that reach it are reported as clipped, and passed on. A USRP's is 1.
  Sample rate: for streams that have rx_time tags but no rx_rate.
  Plan: with one, each user's arrival is measured. Connect the plan input if plans change.

  Y: the received pilots, (M, N) for each frame and subcarrier.
  data: the received uplink data, (M, T).
  noise: the noise variance, linear, measured in the guard or the empty subcarriers. Connect data too, if only to a Null Sink.
  quiet: the samples that the noise is from, (M, L), and of those at most the last 2,048.
  status: lost frames, clipping, NaN, stalled and silent ports, retunes, arrivals.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Samples: complex int16 takes a radio's samples as they come, with a full scale of 1.
  Live source: frames that have waited for the longest delay are dropped, and reported. Find out recognises USRPs; files lose nothing.
  Workers: the threads that share the work. They do not change the results.

file_format: 1
