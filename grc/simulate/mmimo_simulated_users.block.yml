id: mmimo_simulated_users
label: Simulated Users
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
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam]
  option_labels: [QPSK, 16-QAM]
- id: n_frames
  label: Frames (0 for no end)
  dtype: int
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- id: plan
  domain: message
  optional: true

outputs:
- label: user
  domain: stream
  dtype: complex
  multiplicity: ${ plan.n_users }
- id: status
  domain: message
  optional: true
- id: ack
  domain: message
  optional: true

asserts:
- ${ plan.n_pilots == frame.n_pilots }
- ${ n_frames >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.simulated_users(${plan}, ${frame}, ${constellation}, n_frames=${n_frames}, seed=${seed})

documentation: |-
  One Pilot Injector for each user of the plan, fed by a Symbol Source. Connect it to an Array Channel.

file_format: 1
