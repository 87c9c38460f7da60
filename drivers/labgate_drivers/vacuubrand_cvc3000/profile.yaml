name: vacuubrand-cvc3000
summary: VACUUBRAND CVC 3000 vacuum controllers
basis: other drivers
sources:
  - "croningp/pylabware: PyLabware/devices/vacuubrand_cvc_3000.py"
  - "cambiegroup/flowchem: src/flowchem/devices/vacuubrand/cvc3000.py"
notes: |
  The panel may show mbar, hPa or Torr. The setpoint is rounded to a whole number in that unit. If the panel is set
  to the RTS/CTS handshake, set it in the mapping too.

  The controller ships in the dialect of the CVC 2000. labgate changes the dialect when it connects, and does not store
  that change. The controller says nothing when it refuses a command, so a client then gets Bad_Timeout.

  **The panel is locked from the first write until the service stops.** It stays locked if the cable is pulled before that.

  **Venting lets air into a vessel that may hold solvent.** Only `Vent` does it, so a higher setpoint does not.

  It is not confirmed that the valve shows as closed when the venting is done. If it does not, `Vent` closes it and
  fails at its timeout. VACUU·SELECT was not examined.
period: 1
link: {baud: 19200, terminator: CRLF, gap_ms: 100, expect: "{echo:.0f}"}
setup: [ECHO 1, CVC 3]
# One of the sources counts a further character before the version, and does not show it.
identify: &version {ask: IN_VER, reply: {one_of: ["CVC 3000 V{software}", "CVC 3000{*:1} V{software}"]}}
probe: *version
nameplate: {manufacturer: VACUUBRAND, model: CVC 3000}
take_control: REMOTE 1
release_control: REMOTE 0
requests:
  IN_PV_1: "{pressure:.1f} {pressure_unit}"
  IN_STAT: "{*:3}{venting:1d}{mode:1d}{control:1d}"
  IN_ERR: "{errors:8}{*:1}" # The ninth digit says only that the last command was wrong.
alarms:
  field: errors
  digits:
    1: the pump has a fault
    2: the in-line valve has a fault
    3: the coolant valve has a fault
    4: the vent valve has a fault
    5: the pressure is too high
    6: the sensor has a fault
    7: there is an external fault
    8: the catch pot is full
capabilities:
  Pressure:
    kind: controller
    unit: mbar
    limits: [0, 1060]
    value: pressure
    faults: {field: errors, digits: {6: the sensor has a fault}}
    setpoint: {ask: IN_SP_1, reply: {one_of: ["{} {*}", "{}"]}, unit: {field: pressure_unit}, send: "OUT_SP_1 {:d}"}
    switch:
      field: control
      is_not: 0
      send_on: START 1
      send_off: STOP 1
      only_if: {field: mode, is: 2, reason: its Mode is not VacuumControl and would not heed the setpoint}
  Mode:
    kind: selector
    description: Only VacuumControl holds the pressure at its setpoint
    states: {2: VacuumControl, 1: PumpDown, 3: Automatic, 4: Program, 0: VacuuLan}
    value: {field: mode, send: "OUT_MODE {:d}", only_if: {field: control, is: 0, reason: the control is running}}
  Vent:
    kind: action
    description: Stops the control, and lets air in up to the pressure of the room
    steps: [STOP 1, OUT_VENT 2, {until: {field: venting, is: 0}}]
    faults: {field: errors, digits: {4: the vent valve has a fault}}
    stop: OUT_VENT 0
    timeout: 300
