id: mmimo_reciprocity_calibrator
label: Reciprocity Calibrator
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
  default: frame.n_pilots
- id: n_frames
  label: Frames to average
  dtype: int
  default: '100'
- id: path
  label: Save as
  dtype: file_save
  default: calibration.json

inputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * frame.n_pilots }

outputs:
- id: calibration
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ n_antennas == frame.n_pilots >= 2 }
- ${ n_frames >= 1 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.reciprocity_calibrator(${frame}, ${n_antennas}, ${n_frames}, path=${path} or None)

documentation: |-
  Finds each antenna's transmit gain over its receive gain, which the Downlink Precoder needs with real radios.

  Give each antenna's transmitter a Pilot Injector with the plan mmimo.sounding_plan(antennas) and the antenna's number as its user, and bring the Frame Gatherer's Y here. The block ends after that many frames. A retune or a restart of the radios calls for a new calibration.

file_format: 1
