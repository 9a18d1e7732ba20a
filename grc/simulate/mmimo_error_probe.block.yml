id: mmimo_error_probe
label: Error Probe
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
- id: skip
  label: First frame to count
  dtype: int
  default: '0'
  hide: part
- id: print_result
  label: Print at the end
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']

inputs:
- label: H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
- label: true_H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
- label: error_var
  domain: stream
  dtype: float
  vlen: ${ frame.n_carriers * plan.n_users }
  optional: true
- id: plan
  domain: message
  optional: true

outputs:
- label: error
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ skip >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: mmimo.error_probe(${plan}, ${frame}, ${n_antennas}, skip=${skip}, print_result=${print_result})

documentation: |-
  Measures an estimate against the true channel of the Array Channel. A user's error is the mean of |H - true H|^2 over the antennas, divided by its gain in the plan. The mean over the users is the WSMSE. Frames with a NaN are left out, and counted on status.

  error_var: the estimator's own error variance.
  error: each user's error in each frame, (K,), linear.

file_format: 1
