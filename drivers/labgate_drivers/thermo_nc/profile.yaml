name: thermo-nc
summary: Thermo Scientific ThermoFlex chillers
basis: another driver
sources: "Dennis-van-Gils/python-dvg-devices: src/dvg_devices/ThermoFlex_chiller_protocol_RS232.py"
notes: |
  This is for RS-232. The panel may show any of its units, and a setpoint is written in the unit and with the decimals
  that the chiller reports just before. Narrow the setpoint's limits in the mapping to suit the model and the fluid.

  The source does not say which of the three probes gives the temperature, so that is Bad while any of them is open.
  It does not confirm negative numbers either: labgate reads them as two's complement, and writes none.
  The frames of RS-485, and the commands of NESLAB RTE and EX baths, may differ.
link:
  binary: true
  frame: "CA 00 01 {}{checksum:uint8}"
  checksum: {skip: 1, invert: true}
  reply_length: {at: 4, plus: 6}
  refusals:
    "0F {*:1} 01 {*}": it does not know the command
    "0F {*:1} 02 {*}": the value is wrong or out of range
    "0F {*:1} 03 {*}": the command came with a wrong checksum
    "0F {*}": it does not accept the command
nameplate: {manufacturer: Thermo Scientific}
identify: {ask: "00 00", reply: "00 02 {version:uint16}"}
requests:
  "09 00": "09 04 {first:uint8} {second:uint8} {third:uint8} {fourth:uint8}"
alarms:
  - field: first
    bits: {4: above its fixed temperature limit, 5: below its fixed temperature limit, 6: too hot, 7: too cold}
  - field: second
    bits: {0: high pressure, 1: low pressure, 2: drip pan fault, 3: high level, 4: phase monitor fault,
           5: motor overload, 6: LPC fault, 7: HPC fault}
  - field: third
    bits: {0: external emergency off, 1: local emergency off, 2: low flow, 3: low level, 4: 5 V fault,
           5: invalid level, 6: below its fixed flow limit, 7: above the factory's pressure limit}
  - {field: fourth, bits: {0: below the factory's pressure limit}}
capabilities:
  Temperature:
    kind: controller
    unit: degC
    limits: [0, 90]
    value:
      ask: "20 00"
      reply: {one_of: ["20 03 {form:uint8} {:int16}", "20 05 {form:uint8} {:int32}"]}
      decimals: &decimals {field: form, bit: 4-7}
      unit: &degrees {field: form, bit: 0-3, codes: {1: degC, 2: degF}}
      faults: {field: first, bits: {1: probe 1 is open, 2: probe 2 is open, 3: probe 3 is open}}
    setpoint:
      ask: "70 00"
      reply: {one_of: ["70 03 {form:uint8} {:int16}", "70 05 {form:uint8} {:int32}"]}
      decimals: *decimals
      unit: *degrees
      send: "F0 02 {:int16}"
      expect: {one_of: ["F0 03 {*:3}", "F0 {*}"]}
    switch: {field: first, bit: 0, send: "81 01 {:uint8}", expect: {one_of: ["81 01 {:uint8}", "81 {*}"]}}
  Flow:
    kind: sensor
    unit: L/min
    value:
      ask: "10 00"
      reply: {one_of: ["10 03 {form:uint8} {:int16}", "10 05 {form:uint8} {:int32}"]}
      optional: true
      decimals: *decimals
      unit: {field: form, bit: 0-3, codes: {3: L/min, 4: gal/min}}
  Pressure:
    kind: sensor
    description: The pressure of the supply
    unit: bar
    value:
      ask: "28 00"
      reply: {one_of: ["28 03 {form:uint8} {:int16}", "28 05 {form:uint8} {:int32}"]}
      optional: true
      decimals: *decimals
      unit: {field: form, bit: 0-3, codes: {6: psi, 7: bar, 11: kPa}}
