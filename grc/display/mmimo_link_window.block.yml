id: mmimo_link_window
label: QT GUI Link Window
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
- id: sample_rate
  label: Sample rate (Hz; 0 for none)
  dtype: real
  default: '0'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: all
  options: [none, all]
  option_labels: [One for each user, One wire]
  option_attributes:
    argument: ['False', 'True']

inputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ plan.n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else getattr(plan, 'n_users', 0) or mmimo.editor.wired_ports() }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- label: H
  domain: stream
  dtype: complex
  vlen: ${ frame.n_carriers * n_antennas * plan.n_users }
  optional: true
- label: error
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- id: pdus
  domain: message
  optional: true
- id: events
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ 1 <= n_antennas <= 4096 }
- ${ plan.n_pilots == frame.n_pilots }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.link_window(${plan}, ${frame}, ${n_antennas}, sample_rate=${sample_rate} or None, one_wire=${one_wire.argument})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Shows a running link: two users' constellations and delay profiles, each user's SINR, estimation error and goodput, and the warnings. Without OFDM it shows the channel at each antenna in place of the delay profile.

  user, sinr, H: from the Uplink Receiver. Connect them in this order.
  error: from an Error Probe.
  pdus: from a Packet Decoder, for the goodput. That is in Mbit/s of air time if the sample rate is given.
  events: from any blocks' status.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
