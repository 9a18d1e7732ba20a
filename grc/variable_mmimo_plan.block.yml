id: variable_mmimo_plan
label: Pilot Plan
category: '[Massive MIMO]'
flags: [show_id, python]

parameters:
- id: source
  label: Source
  dtype: enum
  default: design
  options: [design, gains_file, file]
  option_labels: [Design for these gains, Design for a file of gains, Saved plan]
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'all' if source == 'design' else 'none' }
- id: gains
  label: Path gains (linear)
  dtype: raw
  default: mmimo.PAPER_GAINS
  hide: ${ 'none' if source == 'design' else 'all' }
- id: n_pilots
  label: Pilot symbols
  dtype: int
  default: '16'
  hide: ${ 'all' if source == 'file' else 'none' }
- id: noise_var
  label: Noise variance (linear)
  dtype: real
  default: '0.1'
  hide: ${ 'all' if source == 'file' else 'none' }
- id: powers
  label: Pilot energies (linear)
  dtype: raw
  default: '1.0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: method
  label: Method
  dtype: string
  default: optimal
  options: [optimal, constant_modulus, iterative, reuse]
  option_labels: [Optimal, Constant modulus, Algorithm I, Reused DFT columns]
  hide: ${ 'all' if source == 'file' else 'none' }
- id: hopping
  label: Hopping
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if source == 'file' else 'none' }
- id: fft_size
  label: Wideband FFT size (or None)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' else 'none' if fft_size else 'part' }
- id: cp_len
  label: Cyclic prefix (samples)
  dtype: int
  default: '0'
  hide: ${ 'all' if source == 'file' or fft_size is None else 'none' }
- id: n_subcarriers
  label: Subcarriers in use
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' or fft_size is None else 'none' }
- id: profiles
  label: Path powers (linear)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' or fft_size is None else 'part' }
- id: delays
  label: Path delays (samples)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' or fft_size is None else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }

value: >-
  ${ mmimo.PilotPlan.load(path) if source == 'file' else
  mmimo.design_pilots_from_file(path, n_pilots, noise_var, powers=powers, method=method, hopping=hopping, seed=seed, **({'frame': mmimo.FrameFormat(n_pilots, fft_size=fft_size, cp_len=cp_len, n_subcarriers=n_subcarriers), 'profiles': profiles, 'delays': delays} if fft_size else {})) if source == 'gains_file' else
  mmimo.design_pilots(gains, n_pilots, noise_var, powers=powers, method=method, hopping=hopping, seed=seed, **({'frame': mmimo.FrameFormat(n_pilots, fft_size=fft_size, cp_len=cp_len, n_subcarriers=n_subcarriers), 'profiles': profiles, 'delays': delays} if fft_size else {})) }

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ source == 'file' or 1 <= n_pilots <= 1024 }
- ${ source == 'file' or noise_var > 0 }
- ${ source == 'design' or len(path) > 0 }

templates:
  imports: from gnuradio import mmimo
  var_make: |-
    <%
        band = f'mmimo.FrameFormat({n_pilots}, fft_size={fft_size}, cp_len={cp_len}, n_subcarriers={n_subcarriers})'
        # In quotes, or Companion would take the keyword for the variable of that name.
        wideband = f', **(dict([("frame", {band})], profiles={profiles}, delays={delays}) if {fft_size} else dict())'
        wideband = '' if str(fft_size) == 'None' else wideband
    %>\
    % if source == 'file':
    self.${id} = ${id} = mmimo.PilotPlan.load(${path})
    % elif source == 'gains_file':
    self.${id} = ${id} = mmimo.design_pilots_from_file(${path}, ${n_pilots}, ${noise_var}, powers=${powers}, method=${method}, hopping=${hopping}, seed=${seed}${wideband})
    % else:
    self.${id} = ${id} = mmimo.design_pilots(${gains}, ${n_pilots}, ${noise_var}, powers=${powers}, method=${method}, hopping=${hopping}, seed=${seed}${wideband})
    % endif

documentation: |-
  The pilots of all users. The other blocks look for it under the ID "plan".

  Path gains: one for each user, linear. Their number is K.
  Pilot symbols: N. It must equal the frame's.
  Noise variance: per sample. With pilot energies of 1, a variance of 0.1 is an SNR of 10 dB.
  Pilot energies: over all N symbols; one number, or one for each user. A gain file's own column of powers comes first.
  Method: Optimal reaches the lower bound. Constant modulus comes very near it with a flat envelope, and is the one for real transmitters.
  Hopping: the pilots change every frame, which the Tracking and Auto estimators need.

  Wideband FFT size: with it the users differ in cyclic shift too, and many fit one OFDM symbol. Then give the Frame Format plan.band as its band.
  Path powers and delays: the channel's delay profile, for all users or one row each. None is a decay over the prefix.

  Hosts that share a link should load one saved plan (mmimo design -o plan.json).

file_format: 1
