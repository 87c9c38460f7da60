name: edwards-tic
summary: Edwards TIC turbo and instrument controllers
basis: other drivers
sources:
  - "ISISComputingGroup/EPICS-DeviceEmulator: lewis_emulators/edwardstic, which was read and not run"
  - "QMI: its driver for the Edwards Turbo Instrument Controller"
notes: |
  A function that the model lacks reads Bad_NoData. A gauge that is set to give volts or per cent is Bad. Gauges 4 to 6
  of the largest model are not read, and no gauge is ever switched on.

  **labgate stops the backing pump only when the turbo pump has stopped**, which can be minutes after `Turbo` is
  switched off. `TurboState` shows when. It does not check for a backing pump before it starts the turbo pump,
  since that pump may have a supply of its own.
period: 1
link:
  terminator: CR
  refusals:
    "*{*:4} 1": the object does not take this command
    "*{*:4} 2": it does not know the command
    "*{*:4} 3": a parameter is missing
    "*{*:4} 4": a parameter is out of range
    "*{*:4} 5": it cannot do this in its present state, such as under parallel control
identify:
  - {ask: "?S902", reply: "=S902 {model};{software};{serial};{*?}", optional: true}
probe: {ask: "?S902", reply: "=S902 {*}"}
nameplate: {manufacturer: Edwards}
requests:
  "?V904": {reply: "=V904 {turbo:d};{*};{turbo_priority:d}", optional: true}
  "?V910": {reply: "=V910 {backing:d};{*};{backing_priority:d}", optional: true}
alarms:
  - {field: turbo_priority, codes: {1: the turbo pump has a warning}, reason: the turbo pump has an alarm}
  - {field: backing_priority, codes: {1: the backing pump has a warning}, reason: the backing pump has an alarm}
capabilities:
  Pressure1:
    kind: sensor
    unit: mbar
    value: {ask: "?V913", reply: "=V913 {:.4e};{code};{state};{alert};{*}", optional: true, unit: &unit {field: code, codes: {59: Pa, 66: V, 81: "%"}}}
    faults: &gauge
      - {field: alert, codes: {3: over range, 4: under range, 6: no sensor, 10: over range, 11: under range, 12: over range}}
      - {field: state, ok: 11, codes: {0: no sensor, 4: the sensor has an alert, 5: the sensor is switched off, 6: busy striking, 10: busy degassing}}
  Pressure2:
    kind: sensor
    unit: mbar
    value: {ask: "?V914", reply: "=V914 {:.4e};{code};{state};{alert};{*}", optional: true, unit: *unit}
    faults: *gauge
  Pressure3:
    kind: sensor
    unit: mbar
    value: {ask: "?V915", reply: "=V915 {:.4e};{code};{state};{alert};{*}", optional: true, unit: *unit}
    faults: *gauge
  Turbo:
    kind: switch
    switch: {field: turbo, is: &on [4, 1, 5], send_on: "!C904 1", send_off: "!C904 0", expect: "*C904 0"}
  TurboState:
    kind: sensor
    states: [Stopped, StartDelayed, StopDelayedBriefly, StopDelayed, Running, Accelerating, BrakingOnFault, Braking]
    value: turbo
  TurboSpeed:
    kind: sensor
    unit: "%"
    value: {ask: "?V905", reply: "=V905 {};{*};{priority}", optional: true}
    faults: &alarm {field: priority, ok: [0, 1], reason: the reading has an alarm}
  TurboPower:
    kind: sensor
    unit: W
    value: {ask: "?V906", reply: "=V906 {};{*};{priority}", optional: true}
    faults: *alarm
  Backing:
    kind: switch
    switch:
      field: backing
      is: *on
      send_on: "!C910 1"
      send_off: {send: "!C910 0", only_if: {field: turbo, is: 0, reason: the turbo pump has not stopped}}
      expect: "*C910 0"
