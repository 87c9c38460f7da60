name: alicat
summary: Alicat mass flow controllers and meters
basis: captures, other drivers, an emulator
sources:
  - "GraysonBellamy/alicatlib: tests/fixtures/responses, captured on firmware from 5v12 to 10v20"
  - "numat/alicat: alicat/driver.py"
  - "labmcp-alicat 0.1.2: its driver and its emulator"
notes: |
  A reading names neither its columns nor its units, so labgate asks for the table of both after each reading and before
  each write. It converts to the options' units, also after a change at the panel. The table is long: allow about half
  a second for each instrument on a bus. If the instrument gives no table, the options are trusted, and a meter with a
  totaliser looks like a controller with none.

  Give the full scale as `limits` in the mapping, since the instrument may take a higher setpoint as its full scale. Set
  the setpoint's source to serial: with an analogue source, a write is ignored and fails when it is read back. Stop
  writes a setpoint of 0. That does not close a valve that is held, which shows as an alarm.

  No write, flag or totaliser was captured. Streaming mode and the oldest (GP) firmware are not supported.
period: 1
options:
  type:
    default: controller
    choices: {controller: {target_column: " {target:.2f}", one_more: " {*}"}, meter: {target_column: "", one_more: ""}}
  totaliser:
    default: false
    description: Whether its readings have a column for a total
    choices: {false: {total_column: "", another: ""}, true: {total_column: " {total:.2f}", another: " {*}"}}
  unit: {default: sccm, choices: [sccm, slpm, none], description: "That of MassFlow. With none, it is the instrument's own"}
  pressure_unit: {default: psi, description: That of Pressure}
  temperature_unit: {default: degC, description: That of Temperature}
link: {baud: 19200, terminator: CR, refusals: {"?": it does not accept the command}}
address: [A, Z]
identify: {ask: "{address}VE", reply: {one_of: ["{address} {software} {*}:{*}", "{address} {*}v{*}"]}}
probe: {ask: "{address}VE", reply: "{address} {*} {*},{*}:{*}:{*}"}
nameplate: {manufacturer: Alicat}
requests:
  - ask: "{address}"
    reply: &line "{address} {pressure:.2f} {temperature:.2f} {volume:.2f} {mass:.2f}{target_column}{total_column} {gas:s} {flags?}"
  # The table has a newer and an older form.
  - {ask: &table "{address}??D*", lines: any, optional: true, reply: {one_of: ["{address} D02 002 Abs Press s decimal {*} {*} {*} {unit2}", "{address} D02 Pressure signed {*} {*} {unit2}"]}}
  - {ask: *table, lines: any, optional: true, reply: {one_of: ["{address} D03 003 Flow Temp s decimal {*} {*} {*} {unit3}", "{address} D03 Temperature signed {*} {*} {unit3}"]}}
  - {ask: *table, lines: any, optional: true, reply: {one_of: ["{address} D05 005 Mass Flow s decimal {*} {*} {*} {unit5}", "{address} D05 Mass signed {*} {*} {unit5}"]}}
  - {ask: *table, lines: any, optional: true, reply: "{address} D06 {column6} {*}"}
alarms: {field: flags, flags: {ADC: its converter has a fault, HLD: the valve is held, EXH: the exhaust valve is open, OPL: the pressure is over its limit}}
capabilities:
  MassFlow:
    - when: {type: controller}
      kind: controller
      unit: "{unit}"
      off_setpoint: 0
      value: &mass
        field: mass
        unit: &unit {when: {unit: [sccm, slpm]}, field: unit5, otherwise: "{unit}"}
        no_reading: &surplus {"{*} {*} {*} {*} {*}{one_more}{another} {*:f} {*}": it has more columns than the options say}
        faults: {field: flags, flags: {MOV: over range, VOV: over range, POV: the pressure is over range, TOV: the temperature is over range, ADC: sensor fault}}
      setpoint:
        field: target
        unit: *unit
        no_reading: *surplus
        faults: {field: column6, otherwise: "037", ok: [37, SetPoint], reason: &other it has no setpoint for mass flow}
        only_if: {field: column6, otherwise: "037", is: [37, SetPoint], reason: *other}
        send: "{address}S {}" # With no S, a number would be the older command, in which 64000 is the full scale.
        expect: "{address} {first:.2f} {*}"
    - {kind: sensor, unit: "{unit}", value: *mass}
  Pressure:
    kind: sensor
    unit: "{pressure_unit}"
    value: {field: pressure, unit: {field: unit2, otherwise: "{pressure_unit}", codes: {PSIA: psi, barA: bar, mbarA: mbar, kPaA: kPa, torrA: Torr}}}
    no_reading: *surplus
    faults: {field: flags, flags: {POV: over range, ADC: sensor fault}}
  Temperature:
    kind: sensor
    unit: "{temperature_unit}"
    value: {field: temperature, unit: {field: unit3, otherwise: "{temperature_unit}", codes: {"`C": degC, "`F": degF}}}
    no_reading: *surplus
    faults: {field: flags, flags: {TOV: over range, ADC: sensor fault}}
  Total:
    when: {totaliser: true}
    kind: sensor
    description: The totaliser's reading, in the instrument's own unit
    value: total
    no_reading: *surplus
    faults:
      - {field: flags, flags: {OVR: over range, TMF: it has missed some of the flow}}
      - {when: {type: meter}, field: column6, otherwise: Total, is: [36, 37, 34, 38, 39, SetPoint], reason: it is a controller}
