id: mmimo_usrp_array
label: USRP Array
category: '[Massive MIMO]'
flags: [python, throttle]

parameters:
-   id: device
    label: Device arguments
    dtype: string
    default: ''
-   id: n_antennas
    label: Receiving antennas
    dtype: int
    default: '4'
-   id: n_transmit
    label: Sending antennas
    dtype: int
    default: '0'
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
-   id: frequency
    label: Carrier (Hz)
    dtype: real
    default: 3.5e9
-   id: reference
    label: Reference
    dtype: string
    default: external
    options: [external, gpsdo, internal]
    option_labels: [External 10 MHz and PPS, GPSDO, Internal]
-   id: rx_gain
    label: Receive gain (dB)
    dtype: real
    default: '20'
    hide: ${ 'none' if n_antennas else 'all' }
-   id: tx_gain
    label: Transmit gain (dB)
    dtype: real
    default: '10'
    hide: ${ 'none' if n_transmit else 'all' }
-   id: antenna
    label: Receiving connector
    dtype: string
    default: TX/RX
    hide: part
-   id: subdev
    label: Subdevices
    dtype: string
    default: ''
    hide: part
-   id: pulse_offset
    label: Pulse offset (s)
    dtype: real
    default: '0'
    hide: part
-   id: keep_rate
    label: Keep the nominal rate
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: one_wire
    label: Ports
    dtype: enum
    default: none
    options: [none, all]
    option_labels: [One for each antenna, One wire]
    option_attributes:
        argument: ['False', 'True']
-   id: sample_format
    label: Samples
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
    hide: part

inputs:
-   label: tx
    domain: stream
    dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
    vlen: ${ n_transmit if one_wire == 'all' else 1 }
    multiplicity: ${ 1 if one_wire == 'all' else n_transmit if n_transmit in range(0, 4097) else mmimo.editor.wired_ports() }
    hide: ${ n_transmit == 0 }

outputs:
-   label: rx
    domain: stream
    dtype: ${ 'sc16' if sample_format == 'sc16' else 'complex' }
    vlen: ${ n_antennas if one_wire == 'all' else 1 }
    multiplicity: ${ 1 if one_wire == 'all' else n_antennas if n_antennas in range(0, 4097) else mmimo.editor.wired_ports() }
    hide: ${ n_antennas == 0 }
-   domain: message
    id: async_msgs
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ n_antennas >= 0 and n_transmit >= 0 and n_antennas + n_transmit > 0 }
- ${ sample_rate > 0 }
- ${ frequency > 0 }
- ${ abs(pulse_offset) <= 1 }

templates:
    imports: from gnuradio import mmimo
    make: |-
        mmimo.usrp_array(
            ${device},
            ${n_antennas},
            ${sample_rate},
            ${frequency},
            n_transmit=${n_transmit},
            reference=${reference},
            rx_gain=${rx_gain},
            tx_gain=${tx_gain},
            antenna=${antenna},
            subdev=${subdev},
            pulse_offset=${pulse_offset},
            keep_rate=${keep_rate},
            one_wire=${one_wire.argument},
            sample_format="${sample_format}",
        )
    callbacks:
    - set_frequency(${frequency})
    - set_rx_gain(${rx_gain})
    - set_tx_gain(${tx_gain})

documentation: |-
    All the USRPs of this host as one array. It selects the reference, sets Unix time on one pulse, tunes by timed command, reads the settings back, and starts to receive on a whole second. With GPSDO it first waits for a fix. Give the receiver the timing Clock.

    Device arguments: UHD's, such as addr0=192.168.10.2,addr1=192.168.20.2. Part radios that UHD opens only one by one, as the B210, with a semicolon. Each then has an equal share of the antennas.

    Sending antennas: counted from the first. Feed them timed bursts, give the sender this block's ID as its Clock, and connect async_msgs to it.

    For a downlink, call its calibrate(frame) from a snippet before the start, and hand the result to the precoder's set_calibration.

    Pulse offset: how long after the hosts' second an external pulse comes. Leave it at 0 until a warning names a value, and then give that to every host.

    Keep the nominal rate: a B210 misses 7.68 MS/s by 0.8 parts in a billion. This drops or repeats a sample every few minutes, so that its frames stay where other radios have them. Turn it off before a Synced Injector.

    Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

    Samples: of all streams, in and out. Complex int16 is what the radios use, and halves the bytes. Give the receiver and the senders the same.

file_format: 1
