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

inputs:
- label: antenna
  domain: stream
  dtype: complex
  multiplicity: ${ n_antennas }
- label: true_H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }

outputs:
- label: user
  domain: stream
  dtype: complex
  multiplicity: ${ plan.n_users }
- id: status
  domain: message
  optional: true

asserts:
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ noise_var >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.downlink_channel(${plan}, ${frame}, ${n_antennas}, noise_var=${noise_var}, mismatch=${mismatch}, seed=${seed})
  callbacks:
  - set_noise_var(${noise_var})

documentation: |-
  Simulates the way from the antennas back to the users, over the true channel of the Array Channel. It takes the precoder's continuous output. Connect the Array Channel's downlink_H in place of its true_H to include the channel's ageing since the pilots.

  Chain mismatch: None for perfect chains, or the mmimo.ChainMismatch(antennas) that the Array Channel has too.

file_format: 1
