id: mmimo_downlink_precoder
label: Downlink Precoder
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
- id: method
  label: Method
  dtype: string
  default: rzf
  options: [rzf, zf, mrt]
  option_labels: [Regularised zero forcing, Zero forcing, Maximum ratio]
- id: total_power
  label: Total power (linear)
  dtype: real
  default: '1.0'
- id: antenna_power
  label: Antenna power (linear; 0 for any)
  dtype: real
  default: '0'
  hide: part
- id: noise_var
  label: Users' noise (linear; 0 for plan's)
  dtype: real
  default: '0'
  hide: part
- id: calibration
  label: Calibration file
  dtype: file_open
  default: ''
- id: lag
  label: Lag (frames)
  dtype: int
  default: '0'
- id: burst
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Continuous, Timed bursts]
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: 1e6
  hide: ${ 'none' if burst else 'all' }
- id: timing_advance
  label: Timing advance (samples)
  dtype: int
  default: '0'
  hide: part
- id: full_scale
  label: Full scale (0 for none)
  dtype: real
  default: '0'
  hide: part
- id: pad_bursts
  label: Pad bursts into the guard
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if burst else 'all' }
- id: through_pauses
  label: When the data pauses
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Go on if timed, Send zeros, Wait]
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all, antennas, users]
  option_labels: [One for each, One wire on each side, One wire for the antennas, One wire for the users]
  option_attributes:
    argument: ['False', 'True', '"antennas"', '"users"']
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part
- id: sample_format
  label: Samples
  dtype: enum
  default: fc32
  options: [fc32, sc16]
  option_labels: [Complex float32, Complex int16]
  hide: part

inputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire in ('all', 'users') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'users') else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }
- label: H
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
- id: calibration
  domain: message
  optional: true
- id: async_msgs
  domain: message
  optional: true

outputs:
- label: antenna
  domain: stream
  dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
  vlen: ${ n_antennas if one_wire in ('all', 'antennas') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'antennas') else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ frame.guard > 0 or not pad_bursts }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_training > 0 and frame.n_downlink_data > 0 }
- ${ total_power > 0 }
- ${ min(antenna_power, noise_var, lag, full_scale) >= 0 }
- ${ not burst or sample_rate > 0 }
- ${ workers >= 0 }
- ${ sample_format != 'sc16' or full_scale <= 1 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.downlink_precoder(
        ${plan},
        ${frame},
        ${n_antennas},
        ${method},
        total_power=${total_power},
        antenna_power=${antenna_power} or None,
        noise_var=${noise_var} or None,
        calibration=${calibration} or None,
        lag=${lag},
        % if burst():
        burst=True,
        sample_rate=${sample_rate},
        % endif
        timing_advance=${timing_advance},
        pad_bursts=${pad_bursts},
        full_scale=${full_scale} or None,
        through_pauses=${through_pauses},
        one_wire=${one_wire.argument},
        workers=${workers} or None,
        sample_format="${sample_format}",
    )

documentation: |-
  Sends each user's unit-power symbols, behind training symbols, in the downlink part of the frame. If the frame has a beacon, antenna 0 sends it.

  The active users share the total power equally. If an antenna's mean power would pass its limit, all are scaled down.
  Calibration file: from the Reciprocity Calibrator. Real radios need one.
  Lag: the H of frame f serves the downlink of frame f + lag. A real radio needs as many frames as its samples take to reach the host and to return.
  Timed bursts: only the station's part of the frame, with packet_len and tx_time tags, as from the Pilot Injector.
  Full scale: samples beyond it are limited, and reported on status.

  Pad bursts: ends each burst with up to 64 zeros of the guard. An X3xx or N3xx cuts off a burst's last samples.

  When the data pauses: with Timed bursts that user gets zeros. Otherwise all wait for it, and status names it. A stream that has ended is filled up with zeros until all have.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Workers: the threads that share the work. They do not change the results.

  Samples: complex int16 is what a radio takes, and halves the bytes. Full scale is then at most 1.

file_format: 1
