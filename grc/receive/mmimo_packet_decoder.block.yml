id: mmimo_packet_decoder
label: Packet Decoder
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: n_users
  label: Users
  dtype: int
  default: plan.n_users
- id: save_to
  label: Save to (with {user})
  dtype: file_save
  default: ''
- id: track_phase
  label: Track the phase
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each user, One wire]
  option_attributes:
    argument: ['False', 'True']

inputs:
- label: user
  domain: stream
  dtype: complex
  vlen: ${ n_users if one_wire == 'all' else 1 }
  multiplicity: ${ 1 if one_wire == 'all' else n_users if n_users in range(1, 4097) else mmimo.editor.wired_ports() }
- label: carrier_sinr
  domain: stream
  dtype: float
  vlen: ${ n_users }

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: feedback
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ n_users >= 1 and workers >= 0 }
- ${ frame.n_uplink > 0 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.packet_decoder(
        ${frame},
        range(${n_users}),
        track_phase=${track_phase},
        save_to=${save_to} or None,
        workers=${workers} or None,
        one_wire=${one_wire.argument},
    )

documentation: |-
  The last stage of the Packet Receiver, for chains of your own. It takes a detector's symbols and its SINR on each subcarrier.

  pdus: each intact packet, with user, frame_index, sinr_db, sequence and mcs in its metadata. Damaged packets are dropped, and counted for their user on status.
  feedback: each user's best scheme, for senders that follow it.
  Save to: also writes each user's packets to a file, such as received_{user}.bin. Existing files are overwritten.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

file_format: 1
