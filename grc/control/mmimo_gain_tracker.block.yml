id: mmimo_gain_tracker
label: Gain Tracker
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
- id: window
  label: Window (frames)
  dtype: int
  default: '200'

inputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * frame.n_pilots }
- label: noise
  domain: stream
  dtype: float
  optional: true
- id: plan
  domain: message
  optional: true

outputs:
- id: gains
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ window >= 8 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.gain_tracker(
        ${plan},
        ${frame},
        ${n_antennas},
        window=${window},
    )

documentation: |-
  Follows the users' gains and the noise, over the last so many frames. The pilots must be able to tell the gains apart, as constant-modulus pilots can.

  noise: from the Frame Gatherer, if the frame has a guard or OFDM. Without it the noise is the plan's.
  gains: eight messages in each window, with gains, deviation (their standard errors), noise_var and frame_index. All are linear.

file_format: 1
