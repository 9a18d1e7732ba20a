id: mmimo_downlink_receiver
label: Downlink Receiver
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: user
  label: User
  dtype: int
  default: '0'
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

inputs:
- label: frames
  domain: stream
  dtype: complex

outputs:
- label: symbols
  domain: stream
  dtype: complex
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ user >= 0 }
- ${ frame.n_training > 0 and frame.n_downlink_data > 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.downlink_receiver(${frame}, ${user}, constellation=None if ${constellation} == 'unknown' else ${constellation}, track_phase=${track_phase})

documentation: |-
  One user's receiver. It learns its gain from each frame's training symbols, and puts out unit-power data symbols. Users count from 0.

  Track phase: follows a frequency offset through the data symbols, by decisions on the constellation. If that is unknown, it tries all three.

  The input is whole frames: from the Downlink Channel, or with a real radio from the second output of the Synced Injector.

file_format: 1
