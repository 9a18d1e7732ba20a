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
- id: mcs
  label: Data
  dtype: string
  default: symbols
  options: [symbols, qpsk-1/2, qpsk-3/4, 16qam-1/2, 16qam-3/4, 64qam-2/3, 64qam-3/4]
  option_labels: [Known symbols, 'Packets, QPSK 1/2', 'Packets, QPSK 3/4', 'Packets, 16-QAM 1/2', 'Packets, 16-QAM 3/4', 'Packets, 64-QAM 2/3', 'Packets, 64-QAM 3/4']
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam]
  option_labels: [QPSK, 16-QAM, 64-QAM]
  hide: ${ 'none' if mcs == 'symbols' else 'all' }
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
- ${ mmimo.editor.name_the_cause() }
- ${ plan.n_pilots == frame.n_pilots }
- ${ n_frames >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.simulated_users(${plan}, ${frame}, ${constellation}, n_frames=${n_frames}, seed=${seed}, mcs=${ None if mcs() == 'symbols' else mcs }, one_wire=${one_wire.argument})

documentation: |-
  One Pilot Injector for each user of the plan, fed by a Symbol Source; or one Packet Sender each, with random packets. Connect it to an Array Channel.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
