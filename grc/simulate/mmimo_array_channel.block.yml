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
  options: [rayleigh, time_varying, scattering, file]
  option_labels: ['Rayleigh, new in each frame', Time-varying, Scattering (linear array), File]
- id: doppler
  label: Doppler (cycles per frame)
  dtype: raw
  default: '0.01'
  hide: ${ 'none' if model == 'time_varying' else 'all' }
- id: spread_deg
  label: Angular spread (degrees)
  dtype: real
  default: '10'
  hide: ${ 'none' if model == 'scattering' else 'all' }
- id: path
  label: File (.npz)
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'file' else 'all' }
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

inputs:
- label: user
  domain: stream
  dtype: complex
  multiplicity: ${ plan.n_users }

outputs:
- label: antenna
  domain: stream
  dtype: complex
  multiplicity: ${ n_antennas }
- label: true_H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ min(noise_var, n_frames, bits, full_scale, sample_rate) >= 0 }
- ${ full_scale > 0 or not bits }
- ${ model != 'file' or len(path) > 0 }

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
    )
  callbacks:
  - set_noise_var(${noise_var})
  - set_gains(${gains})
  - drop_frames(${drop})

documentation: |-
  Simulates the air between K users and M antennas, with seeded noise. The channel holds for one frame.

  Doppler: 0.0097 is 3 km/h at 3.5 GHz with a frame each millisecond. One number, or one for each user.
  File: an array h of (frames, M, K), played once. Each user is scaled to its true gain.
  Tap powers: of independently fading taps, one sample apart. Use OFDM with them.
  Delays, frequency offsets: one number, or one for each user. Delays may be fractions. Offsets need the sample rate.
  Chain mismatch: None for perfect chains, or mmimo.ChainMismatch(antennas).
  Sample rate: with it the streams carry rx_time and rx_rate tags, as a USRP's do.
  Frames to lose: give it a push button's variable, to cause an overflow. It needs the sample rate.

  true_H: the channel that an estimator should find, (M, K).

file_format: 1
