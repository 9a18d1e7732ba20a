id: mmimo_pilot_controller
label: Pilot Controller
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
- id: window
  label: Window (frames)
  dtype: int
  default: '200'
- id: drift_db
  label: Drift (dB)
  dtype: real
  default: '1.5'
- id: lead
  label: Notice (frames)
  dtype: int
  default: '100'
  hide: part
- id: repeat
  label: Repeat every (frames)
  dtype: int
  default: '500'
  hide: part
- id: patience
  label: Patience (frames)
  dtype: int
  default: '2000'
  hide: part

inputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * frame.n_pilots }
- label: noise
  domain: stream
  dtype: float
  optional: true
- id: ack
  domain: message
  optional: true
- id: arrivals
  domain: message
  optional: true

outputs:
- label: Y
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * frame.n_pilots }
  optional: true
- id: plan
  domain: message
  optional: true
- id: gains
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ plan.n_users <= plan.n_pilots**2 - plan.n_pilots + 1 }
- ${ window >= 8 and drift_db >= 0.1 and min(lead, repeat, patience) >= 1 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.pilot_controller(
        ${plan},
        ${frame},
        ${n_antennas},
        window=${window},
        drift_db=${drift_db},
        lead=${lead},
        repeat=${repeat},
        patience=${patience},
    )

documentation: |-
  Measures gains and noise, and designs new constant-modulus pilots when they drift or a user joins or leaves. Put it between the Frame Gatherer and the Channel Estimator: it drops the frames for which a user has not confirmed the plan.

  Drift: the change in a gain, or in the noise, that brings a new plan.
  Notice: how early a plan is announced, on top of how far the users run ahead.
  Patience: after this, a user that does not answer is left out until it does.

  ack: from every user's injector.
  arrivals: from the status of a Frame Gatherer that has the plan. Users' timing is then corrected.
  plan: to every injector, and to every block of the station that has a plan input.

file_format: 1
