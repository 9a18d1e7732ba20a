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
- ${ user >= 0 }
- ${ frame.n_training > 0 and frame.n_downlink_data > 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.downlink_receiver(${frame}, ${user})

documentation: |-
  One user's receiver. It learns its gain from each frame's training symbols, and puts out unit-power data symbols. Users count from 0.

  The input is whole frames: from the Downlink Channel, or with a real radio from the second output of the Synced Injector.

file_format: 1
