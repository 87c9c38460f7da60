name: vaisala
summary: Vaisala humidity and temperature transmitters, by their serial commands
basis: other drivers
sources:
  - "MSLNZ/msl-equipment: equipment_resources/vaisala/ptu300.py"
  - "networkfusion/OrgPal-Three-Demo: Peripherals/VaisalaHMP155.cs"
notes: |
  It is written for the HMP155 and the PTU300. Other models may have other line settings, such as 19200 8N1.

  The layout of a reading is a setting of the transmitter. Any layout works that is one line with `RH= 33.0 %RH` and
  `T= 22.1 'C` in it, in either order. `Ta=` and `'F` work too. A layout with no labels or no units gives no value.

  labgate never sends `FORM`, `UNIT` or `SMODE`, since another logger may depend on them. It does stop a stream of
  readings with `S`. `R` starts that again, and so does switching the transmitter off and on.

  Stars in place of a number make that value Bad. The list of faults, `ERRS`, is not read. Addresses on RS-485 are not
  supported, so each transmitter needs its own port.

  It is unconfirmed which models echo or send a prompt, and labgate works with or without them.
period: 2
link:
  baud: 4800
  framing: 7E1
  terminator: CR
  timeout_ms: 2000
  silence_ms: 200
  echo: true
  bare: ">"
# The prompt, and the rest of the answer to `?` if it pauses.
unasked: [">", "{*} : {*}"]
setup: S
nameplate: {manufacturer: Vaisala}
identify:
  - &humidity {ask: SEND, reply: {one_of: ["RH={} %RH {*}", "{*} RH={} %RH {*}"]}}
  - {ask: "?", reply: "{model} / {software}", lines: any, optional: true}
  - {ask: "?", reply: "Serial number : {serial}", lines: any, optional: true}
capabilities:
  Humidity:
    kind: sensor
    description: Relative humidity
    unit: "%"
    limits: [0, 100]
    value: *humidity
    no_reading: &stars {"*{*}": the sensor gives no value}
  Temperature:
    kind: sensor
    unit: degC
    value:
      ask: SEND
      reply: {one_of: ["{*} T={} {unit} {*}", "{*} Ta={} {unit} {*}", "T={} {unit} {*}", "Ta={} {unit} {*}"]}
    no_reading: *stars
