id: mmimo_downlink_packet_receiver
label: Downlink Packet Receiver
category: '[Massive MIMO]'
flags: [python]

parameters:
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: user
  label: User
  dtype: int
  default: '0'
- id: save_to
  label: Save to
  dtype: file_save
  default: ''
- id: track_phase
  label: Track the phase
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- label: frames
  domain: stream
  dtype: complex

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
- ${ user >= 0 }
- ${ frame.n_training > 0 and frame.n_downlink_data > 0 }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.downlink_packet_receiver(
        ${frame},
        ${user},
        track_phase=${track_phase},
        save_to=${save_to} or None,
    )

documentation: |-
  One user's receiver of packets. Users count from 0. The input is whole frames: from the Downlink Channel, or with a real radio from the second output of the Synced Packet Sender.

  pdus: each intact packet, with user, frame_index, sinr_db, sequence and mcs in its metadata. Damaged packets are dropped, and counted on status.
  feedback: the best scheme, for a Downlink Packet Sender that follows it.
  Save to: also writes the packets to this file, which is overwritten.

file_format: 1
