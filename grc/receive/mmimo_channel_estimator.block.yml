id: mmimo_channel_estimator
label: Channel Estimator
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
  label: Method
  dtype: string
  default: lmmse
  options: [lmmse, auto, tracking, spatial, data_aided, evd, conventional, ls]
  option_labels:
  - LMMSE (the paper's)
  - Auto (time and space)
  - Tracking (time)
  - Spatial (space)
  - Data-aided
  - Eigenvalue method
  - Conventional
  - Least squares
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
- id: live
  label: Live source
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part

inputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * frame.n_pilots }
- label: data
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * max(frame.n_uplink, 1) }
  hide: ${ not frame.n_uplink and (frame.guard > 0 or frame.fft_size is not None) }
  optional: true
- label: quiet
  domain: stream
  dtype: complex
  vlen: ${ n_antennas * min((frame.guard * frame.symbol_samples + 1) // 2 or frame.fft_size or 1, 2048) }
  hide: ${ not frame.guard and frame.fft_size is None }
  optional: true
- id: plan
  domain: message
  optional: true

outputs:
- label: H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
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
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ array_shape is None or array_shape[0] * array_shape[1] == n_antennas }
- ${ frame.n_uplink > 0 or method not in ('data_aided', 'evd') }
- ${ workers >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.channel_estimator(${plan}, ${frame}, ${n_antennas}, method=${method}, array_shape=${array_shape}, constellation=${constellation}, live=${live}, workers=${workers} or None)
  callbacks:
  - set_method(${method})

documentation: |-
  Estimates the channel of each frame from its received pilots.

  Method: LMMSE is the paper's estimator. With fewer pilot symbols than users its error cannot fall below 1 - N/K. Auto gets under that floor and is the one to use, with a hopping plan. Data-aided and the eigenvalue method need the data input. The method can be changed while the flowgraph runs.
  Array: (columns, rows) of a planar array, where antenna = column * rows + row. None is a linear array.
  Constellation: that of the uplink data, for the data-aided method.

  Y: the received pilots, (M, N) for each frame and subcarrier.
  data: the received uplink data, (M, T).
  quiet: the Frame Gatherer's. With these two the error variance is measured, and faults are named on status.
  plan: a new plan, and the frame from which it holds.

  H: the estimate, (M, K).
  error_var: each user's error variance per antenna, (K,), linear.
  H_ahead: the channel predicted for the middle of the frame's downlink, (M, K). Connect error_var too, if only to a Null Sink.

  Live source: never wait for what is learned in the background, but report it as late.
  Workers: the threads that share the work. They do not change the results.

file_format: 1
