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
  options: [qpsk, 16qam, 64qam]
  option_labels: [QPSK, 16-QAM, 64-QAM]
- id: n_frames
  label: Frames (0 for no end)
  dtype: int
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each user, One wire]
  option_attributes:
    argument: ['False', 'True']

inputs:
- id: plan
  domain: message
  optional: true

outputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }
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
  make: mmimo.simulated_users(${plan}, ${frame}, ${constellation}, n_frames=${n_frames}, seed=${seed}, one_wire=${one_wire.argument})

documentation: |-
  One Pilot Injector for each user of the plan, fed by a Symbol Source. Connect it to an Array Channel.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
