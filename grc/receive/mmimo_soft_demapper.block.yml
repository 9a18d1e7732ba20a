id: mmimo_soft_demapper
label: Soft Demapper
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
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam]
  option_labels: [QPSK, 16-QAM, 64-QAM]
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each user, One wire]
  option_attributes:
    argument: ['False', 'True']

inputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_users if n_users in range(1, 4097) else mmimo.editor.wired_ports() }
- label: carrier_sinr
  domain: stream
  dtype: float
  vlen: ${ n_users }

outputs:
- label: bits
  domain: stream
  dtype: float
  vlen: ${ n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_users if n_users in range(1, 4097) else mmimo.editor.wired_ports() }
- domain: message
  id: status
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ n_users >= 1 }
- ${ frame.n_uplink > 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.soft_demapper(${frame}, ${n_users}, ${constellation}, one_wire=${one_wire.argument})

documentation: |-
  Turns a detector's symbols into log-likelihood ratios, for a decoder of your own. Each is weighted by the SINR of its subcarrier. Positive means 1, as in gr-fec, and a symbol's lowest bit comes first.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
