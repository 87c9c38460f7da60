name: edwards-nxds
summary: Edwards nXDS scroll pumps
basis: other drivers
sources:
  - "CINF/PyExpLabSys: PyExpLabSys/drivers/edwards_nxds.py"
  - "nthallen/GCToF: Edwards/README.txt"
notes: |
  Connect one pump to each port; the addresses for several pumps on one line are not supported. A pump that was
  started by its parallel inputs can refuse a serial command.

  **The pump does not know whether it backs a turbo pump.** If it does, stop the turbo pump first.
period: 1
link:
  terminator: CR
  refusals:
    "*{*:4} 1": the object does not take this command
    "*{*:4} 2": it does not know the command
    "*{*:4} 3": a parameter is missing
    "*{*:4} 4": a parameter is out of range
    "*{*:4} 5": it cannot do this in its present state, such as under parallel control
identify: {ask: "?S801", reply: "=S801 {model};{software};{*}"}
probe: {ask: "?S801", reply: "=S801 {*}"}
nameplate: {manufacturer: Edwards}
requests:
  "?V802": "=V802 {speed:d};{motion:04X};{status:04X};{warnings:04X};{faults:04X}"
  "?V808": "=V808 {pump:d};{controller:d}"
alarms:
  - {field: status, bits: {4: a service is due, 6: it has a warning, 7: it has an alarm}}
  - field: warnings
    ok: 0
    bits: {1: it is too cold, 6: it is too hot, 10: a temperature is too high to measure, 15: its memory needs a service}
  - field: faults
    ok: 0
    bits:
      1: the voltage is too high
      2: the current is too high
      3: the temperature is too high
      4: a temperature sensor has a fault
      5: the power stage has failed
      8: the hardware has latched a fault
      9: its memory has a fault
      11: it has no parameters
      12: its self-test has failed
      13: the serial interlock is open
      14: it was overloaded for too long
      15: it took too long to reach its speed
capabilities:
  Pump:
    kind: switch
    switch: {field: motion, bit: 0-1, is: 2, send_on: "!C802 1", send_off: "!C802 0", expect: "*C802 0"}
  Standby:
    kind: switch
    description: Runs the pump at its lower speed
    switch: {field: motion, bit: 2, send: "!C803 {:d}", expect: "*C803 0"}
  Speed: {kind: sensor, unit: Hz, value: speed}
  PumpTemperature:
    kind: sensor
    unit: degC
    value: pump
    no_reading: &absent {-200: no sensor}
    faults: &sensor {field: faults, bits: {4: a temperature sensor has a fault}}
  ControllerTemperature: {kind: sensor, unit: degC, value: controller, no_reading: *absent, faults: *sensor}
