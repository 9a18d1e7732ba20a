id: mmimo_downlink_channel
label: Downlink Channel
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
- id: noise_var
  label: Noise variance (linear)
  dtype: real
  default: plan.noise_var
- id: mismatch
  label: Chain mismatch
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all, antennas, users]
  option_labels: [One for each, One wire on each side, One wire for the antennas, One wire for the users]
  option_attributes:
    argument: ['False', 'True', '"antennas"', '"users"']

inputs:
- label: antenna
  domain: stream
  dtype: complex
  vlen: ${ n_antennas if one_wire in ('all', 'antennas') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'antennas') else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- label: true_H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }

outputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire in ('all', 'users') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'users') else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ noise_var >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.downlink_channel(${plan}, ${frame}, ${n_antennas}, noise_var=${noise_var}, mismatch=${mismatch}, seed=${seed}, one_wire=${one_wire.argument})
  callbacks:
  - set_noise_var(${noise_var})

documentation: |-
  Simulates the way from the antennas back to the users, over the true channel of the Array Channel. It takes the precoder's continuous output. Connect the Array Channel's downlink_H in place of its true_H to include the channel's ageing since the pilots.

  Chain mismatch: None for perfect chains, or the mmimo.ChainMismatch(antennas) that the Array Channel has too.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
