id: variable_mmimo_frame
label: Frame Format
category: '[Massive MIMO]'
flags: [show_id, python]

parameters:
- id: n_pilots
  label: Pilots (symbols)
  dtype: int
  default: plan.n_pilots
- id: n_uplink
  label: Uplink data (symbols)
  dtype: int
  default: '184'
- id: n_downlink
  label: Downlink (symbols)
  dtype: int
  default: '0'
- id: guard
  label: Each guard (symbols)
  dtype: int
  default: '0'
- id: preamble
  label: Preamble
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if preamble else 'part' }
- id: beacon
  label: Beacon
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if beacon else 'part' }
- id: band
  label: Band (plan.band, if wideband)
  dtype: raw
  default: None
  hide: part
- id: fft_size
  label: FFT size (None for no OFDM)
  dtype: raw
  default: None
  hide: ${ 'all' if band else 'none' if fft_size else 'part' }
- id: cp_len
  label: Cyclic prefix (samples)
  dtype: int
  default: '0'
  hide: ${ 'all' if band else 'none' if fft_size else 'part' }
- id: n_subcarriers
  label: Subcarriers in use
  dtype: raw
  default: None
  hide: ${ 'all' if band else 'none' if fft_size else 'part' }
- id: n_training
  label: Downlink training (symbols)
  dtype: raw
  default: None
  hide: part

value: ${ mmimo.FrameFormat(n_pilots, n_uplink, n_downlink, guard, preamble, *((band.fft_size, band.cp_len, band.n_subcarriers) if band else (fft_size or None, cp_len, n_subcarriers or None)), beacon=beacon, n_training=n_training) }

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_pilots <= 1024 }
- ${ min(n_uplink, n_downlink, guard, cp_len) >= 0 }
- ${ bool(fft_size) or not (cp_len or n_subcarriers) }

templates:
  imports: from gnuradio import mmimo
  var_make: |-
    <%
        ofdm = f'{fft_size} or None, {cp_len}, {n_subcarriers} or None'
        if str(band) != 'None':
            ofdm = f'*(({band}.fft_size, {band}.cp_len, {band}.n_subcarriers) if {band} else ({ofdm}))'
    %>\
    self.${id} = ${id} = mmimo.FrameFormat(${n_pilots}, ${n_uplink}, ${n_downlink}, ${guard}, ${preamble}, ${ofdm}, beacon=${beacon}, n_training=${n_training})
    mmimo.supervise(self)

documentation: |-
  Where each part of a frame lies: preamble, pilots, uplink data, guard, beacon, downlink, guard. The other blocks look for it under the ID "frame".

  A symbol is one sample, or with an FFT size one OFDM symbol with its cyclic prefix.
  Band: plan.band takes the FFT size, prefix and subcarriers from a wideband plan.
  Subcarriers in use: None is three quarters of the bins. DC stays empty.
  Preamble: 256 samples that carry the frame number, for a station that finds frames by correlation.
  Beacon: 256 samples from the station, for users without a shared clock.
  Downlink training: the first symbols of the downlink, from which each user learns its gain. None is a quarter of them, and 8 at most.

  This block also makes a fault in any Massive MIMO block stop the flowgraph, with exit status 1.

file_format: 1
