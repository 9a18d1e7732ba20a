id: mmimo_array_combiner
label: Array Combiner
category: '[Massive MIMO]'
flags: [python, throttle]

parameters:
- id: plan
  label: Pilot plan
  dtype: raw
  default: plan
- id: frame
  label: Frame format
  dtype: raw
  default: frame
- id: addresses
  label: Hosts (list)
  dtype: raw
  default: '[''tcp://127.0.0.1:5555'']'
- id: detector
  label: Detector
  dtype: string
  default: mmse
  options: [mmse, zf, mrc]
  option_labels: [MMSE, Zero forcing, Maximum ratio]
- id: deadline
  label: Deadline (s)
  dtype: real
  default: '0.1'
- id: one_wire
  label: Ports
  dtype: enum
  default: none
  options: [none, all]
  option_labels: [One for each user, One wire]
  option_attributes:
    argument: ['False', 'True']
- id: subcarriers
  label: Subcarriers (first, count)
  dtype: raw
  default: None
  hide: part
- id: workers
  label: Workers (0 for all cores)
  dtype: int
  default: '0'
  hide: part

inputs:
- id: plan
  domain: message
  optional: true

outputs:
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
- label: carrier_sinr
  domain: stream
  dtype: float
  vlen: ${ plan.n_users }
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ mmimo.editor.name_the_cause() }
- ${ plan.n_pilots == frame.n_pilots }
- ${ frame.n_uplink > 0 }
- ${ 1 <= len(addresses) <= 256 }
- ${ deadline >= 0.001 }
- ${ workers >= 0 }
- ${ subcarriers is None or 0 <= subcarriers[0] < sum(subcarriers) <= frame.n_carriers }

templates:
  imports: from gnuradio import mmimo
  make: |-
    mmimo.array_combiner(
        ${plan},
        ${frame},
        ${addresses},
        ${detector},
        deadline=${deadline},
        one_wire=${one_wire.argument},
        subcarriers=${subcarriers},
        workers=${workers} or None,
    )

documentation: |-
  Sums what the Array Hosts send, frame by frame, and detects the users' symbols. It runs until it is stopped.

  Deadline: how long a frame waits for a host. A host that misses it is named on status, and not waited for until it is back.

  sinr: each user's SINR in each frame, (K,), linear.

  Ports: one wire carries all streams as a vector, so that their number can change without rewiring.

  Subcarriers: None takes them all. With a range, several combiners can share the work.
  carrier_sinr: each subcarrier's SINR, as one item of (K,) for each subcarrier of each frame.
  Workers: the threads that share the work. They do not change the results.

file_format: 1
