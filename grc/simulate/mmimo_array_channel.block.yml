id: mmimo_array_channel
label: Array Channel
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
- id: model
  label: Model
  dtype: string
  default: rayleigh
  options: [rayleigh, time_varying, scattering, clustered, file]
  option_labels: ['Rayleigh, new in each frame', Time-varying, Scattering (linear array), Clustered (wideband), File]
- id: doppler
  label: Doppler (cycles per frame)
  dtype: raw
  default: '0.01'
  hide: ${ 'none' if model in ('time_varying', 'clustered') else 'all' }
- id: spread_deg
  label: Angular spread (degrees)
  dtype: real
  default: '10'
  hide: ${ 'none' if model in ('scattering', 'clustered') else 'all' }
- id: delay_spread
  label: Delay spread (s)
  dtype: raw
  default: '170e-9'
  hide: ${ 'none' if model == 'clustered' else 'all' }
- id: array_shape
  label: Array (columns, rows)
  dtype: raw
  default: None
  hide: ${ 'part' if model == 'clustered' else 'all' }
- id: ageing
  label: Moves within a frame
  dtype: bool
  default: 'True'
  hide: ${ 'part' if model in ('clustered', 'file') else 'all' }
- id: path
  label: Channel file
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'file' else 'all' }
- id: variable
  label: Its variable
  dtype: string
  default: ''
  hide: ${ 'part' if model == 'file' else 'all' }
- id: axes
  label: Its axes
  dtype: string
  default: ''
  hide: ${ 'part' if model == 'file' else 'all' }
- id: noise_var
  label: Noise variance (linear)
  dtype: real
  default: plan.noise_var
- id: gains
  label: True gains (linear)
  dtype: raw
  default: plan.gains
  hide: part
- id: n_frames
  label: Frames (0 for no end)
  dtype: int
  default: '0'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: downlink_h
  label: Output the downlink's H
  dtype: bool
  default: 'False'
  hide: part
- id: multipath
  label: Tap powers (linear)
  dtype: raw
  default: None
  hide: part
  category: Impairments
- id: delays
  label: Delays (samples)
  dtype: raw
  default: '0'
  hide: part
  category: Impairments
- id: frequency_offsets
  label: Frequency offsets (Hz)
  dtype: raw
  default: '0'
  hide: part
  category: Impairments
- id: antenna_phases
  label: Antenna phases (rad)
  dtype: raw
  default: '0'
  hide: part
  category: Impairments
- id: mismatch
  label: Chain mismatch
  dtype: raw
  default: None
  hide: part
  category: Impairments
- id: bits
  label: Converter bits (0 for none)
  dtype: int
  default: '0'
  hide: part
  category: Impairments
- id: full_scale
  label: Full scale (0 for none)
  dtype: real
  default: '0'
  hide: part
  category: Impairments
- id: sample_rate
  label: Sample rate (Hz; 0 for none)
  dtype: real
  default: '0'
  hide: part
  category: Impairments
- id: drop
  label: Frames to lose on a change
  dtype: int
  default: '0'
  hide: part
  category: Impairments
- id: phase_jitter_deg
  label: Phase jitter (+- degrees)
  dtype: real
  default: '0'
  hide: part
  category: Users
- id: timing_jitter
  label: Timing jitter (samples rms)
  dtype: real
  default: '0'
  hide: part
  category: Users
- id: gain_jitter_db
  label: Gain jitter (dB rms)
  dtype: real
  default: '0'
  hide: part
  category: Users
- id: joins
  label: 'Joining, as {user: frame}'
  dtype: raw
  default: '{}'
  hide: part
  category: Users
- id: leaves
  label: 'Leaving, as {user: frame}'
  dtype: raw
  default: '{}'
  hide: part
  category: Users
- id: dc_db
  label: DC (dB)
  dtype: raw
  default: None
  hide: part
  category: Station
- id: tone_db
  label: Tone (dB)
  dtype: raw
  default: None
  hide: part
  category: Station
- id: tone_frequency
  label: Tone (cycles per sample)
  dtype: real
  default: '0.123'
  hide: part
  category: Station
- id: interferer_db
  label: Wideband interferer (dB)
  dtype: raw
  default: None
  hide: part
  category: Station
- id: unplugged
  label: Unplugged ports
  dtype: raw
  default: '[]'
  hide: part
  category: Station
- id: noisy
  label: Noisy ports
  dtype: raw
  default: '[]'
  hide: part
  category: Station
- id: noisy_db
  label: Their extra noise (dB)
  dtype: real
  default: '30'
  hide: part
  category: Station
- id: skewed
  label: Late ports
  dtype: raw
  default: '[]'
  hide: part
  category: Station
- id: skew
  label: Their delay (samples)
  dtype: int
  default: '1'
  hide: part
  category: Station
- id: swapped
  label: Ports with I and Q swapped
  dtype: raw
  default: '[]'
  hide: part
  category: Station
- id: start_frame
  label: From frame
  dtype: int
  default: '0'
  hide: part
  category: Station
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all, antennas, users]
  option_labels: [One for each, One wire on each side, One wire for the antennas, One wire for the users]
  option_attributes:
    argument: ['False', 'True', '"antennas"', '"users"']

inputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire in ('all', 'users') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'users') else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }

outputs:
- label: antenna
  domain: stream
  dtype: complex
  vlen: ${ n_antennas if one_wire in ('all', 'antennas') else 1 }
  multiplicity: ${ 1 if one_wire in ('all', 'antennas') else n_antennas if n_antennas in range(1, 4097) else mmimo.editor.wired_ports() }
- label: true_H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
  optional: true
- label: downlink_H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
  optional: true
  hide: ${ not downlink_h }
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ min(noise_var, n_frames, bits, full_scale, sample_rate) >= 0 }
- ${ full_scale > 0 or not bits }
- ${ model != 'file' or len(path) > 0 }
- ${ 0 <= phase_jitter_deg <= 180 }
- ${ min(timing_jitter, gain_jitter_db, noisy_db, start_frame) >= 0 and skew >= 1 }
- ${ abs(tone_frequency) <= 0.5 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.array_channel(
        ${plan},
        ${frame},
        ${n_antennas},
        ${model},
        doppler=${doppler},
        spread_deg=${spread_deg},
        path=${path} or None,
        variable=${variable} or None,
        axes=${axes} or None,
        noise_var=${noise_var},
        gains=${gains},
        n_frames=${n_frames},
        seed=${seed},
        multipath=${multipath},
        delays=${delays},
        frequency_offsets=${frequency_offsets},
        antenna_phases=${antenna_phases},
        mismatch=${mismatch},
        bits=${bits} or None,
        full_scale=${full_scale} or None,
        sample_rate=${sample_rate} or None,
        delay_spread=${delay_spread},
        array_shape=${array_shape},
        ageing=${ageing},
        downlink_h=${downlink_h},
        impairments=mmimo.Impairments(
            phase_jitter_deg=${phase_jitter_deg},
            timing_jitter=${timing_jitter},
            gain_jitter_db=${gain_jitter_db},
            joins=${joins},
            leaves=${leaves},
            dc_db=${dc_db},
            tone_db=${tone_db},
            tone_frequency=${tone_frequency},
            interferer_db=${interferer_db},
            unplugged=${unplugged},
            noisy=${noisy},
            noisy_db=${noisy_db},
            skewed=${skewed},
            skew=${skew},
            swapped=${swapped},
            start_frame=${start_frame},
        ),
        one_wire=${one_wire.argument},
    )
  callbacks:
  - set_noise_var(${noise_var})
  - set_gains(${gains})
  - drop_frames(${drop})

documentation: |-
  Simulates the air between K users and M antennas, with seeded noise. Paths (Clustered, or a file of them) move within a frame. Other channels hold for one.

  Doppler: 0.0097 is 3 km/h at 3.5 GHz with a frame each millisecond. One number, or one for each user.
  Clustered: 19 clusters for each user, with delays, angles and Doppler. Array: None for a line, or (columns, rows).
  File: .npz, .npy, .mat or HDF5, with an array of (frames, M, K) or (frames, subcarriers, M, K), or paths a and tau; played once. Each user is scaled to its true gain.
  Its variable, its axes: leave them empty, or give the array's name and such as antennas,users,frames.
  Tap powers: of independently fading taps, one sample apart. Use OFDM with them.
  Delays, frequency offsets: one number, or one for each user. Delays may be fractions, or negative. Offsets need the sample rate.
  Chain mismatch: None for perfect chains, or mmimo.ChainMismatch(antennas).
  Sample rate: with it the streams carry rx_time and rx_rate tags, as a USRP's do. Without it, paths meet subcarriers 15 kHz apart.
  Frames to lose: give it a push button's variable, to cause an overflow. It needs the sample rate.

  Users: each draws its jitters anew in every frame. A phase jitter of 180 is a free-running oscillator.
  Station: levels are in dB over the mean signal at an antenna; None for off. Ports are lists, such as [3].

  true_H: the channel that an estimator should find, (M, K), or (subcarriers, M, K) with OFDM.
  downlink_H: the same in the middle of the downlink, for the Downlink Channel.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
