id: mmimo_symbol_source
label: Symbol Source
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: n_users
  label: Users
  dtype: int
  default: plan.n_users
- id: direction
  label: Direction
  dtype: string
  default: uplink
  options: [uplink, downlink]
  option_labels: [Uplink, Downlink]
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam]
  option_labels: [QPSK, 16-QAM, 64-QAM]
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

outputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_users if n_users in range(1, 4097) else mmimo.editor.wired_ports() }
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_users <= 4096 }
- ${ (frame.n_uplink if direction == 'uplink' else frame.n_downlink_data) > 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.symbol_source(${frame}, ${n_users}, ${direction}, ${constellation}, seed=${seed}, one_wire=${one_wire.argument})

documentation: |-
  Endless unit-power test data for each user. A Symbol Probe with the same parameters knows it, provided that the sender starts at frame 0 and skips no frame.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
