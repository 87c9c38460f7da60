name: lauda
summary: LAUDA thermostats and chillers, on RS-232 or RS-485
basis: other drivers
sources:
  - "salinsalins/TDKLambda: LaudaSmall.py, which lists the maker's commands and errors"
  - "fluiddyn/fluidlab: fluidlab/instruments/chiller/lauda.py"
  - "SweepMe/instrument-drivers: src/Logger-Lauda_EcolineRE3xx/main.py"
notes: |
  The sources name the RP 845, RP 855, E200, Variocool, Ecoline RE 3xx and Integral XT. On RS-485, give the
  `address` that is set at the panel. On RS-232, give none.

  **Stop halts the pump**, as well as heating and cooling. The setpoint's limits are wider than those of most models,
  so narrow them in the mapping to suit the bath fluid. labgate never changes the thermostat's own limits.

  Older units may not say whether they are in standby. Start and Stop still work, but the state is then Uncertain.
  The sources give the digits of `STAT` different meanings, so an alarm shows only the digits unless `series` is `xt`.
options:
  series: {default: other, choices: [other, xt], description: "With xt, an alarm is named as on the Integral XT"}
address: {range: [0, 127], default: none, prefix: "A{address:03d}_", reply_prefix: "A{address:03d}_"}
link:
  expect: OK
  refusals:
    ERR_2: the input is wrong
    ERR_3: it does not know the command
    ERR_5: the value is badly written
    ERR_6: the value is out of range
    ERR_8: the module is missing
    ERR_31: the setpoint comes from the analogue input
    ERR_33: it has no external probe
    ERR_36: a program is running or paused
    ERR_38: this interface has no right to do that
    ERR_39: its safe mode is active
    ERR_41: it has a fault
    "ERR_{*}": it does not accept the command
nameplate: {manufacturer: LAUDA}
identify:  # No reply has fixed text. A number and then a name leave no late reply over, whichever it is.
  - {ask: STATUS, reply: "{status:d}"}
  - {ask: TYPE, reply: "{model:name}"}
  - {ask: VERSION_R, reply: "{software}", optional: true}
alarms:
  - {ask: STATUS, codes: {-1: it reports a fault}}
  - {when: {series: other}, ask: STAT, optional: true}
  - when: {series: xt}
    ask: STAT
    digits: {1: error, 2: alarm, 3: warning, 4: too hot, 5: level too low, 6: level too high, 7: no external value}
capabilities:
  Temperature:
    kind: controller
    description: The temperature of the bath or the outflow
    unit: degC
    limits: [-100, 400]
    value: {ask: IN_PV_00}
    setpoint: {ask: IN_SP_00, send: "OUT_SP_00_{:.2f}"}
    switch: {ask: IN_MODE_02, optional: true, on_value: 0, off_value: 1, send_on: START, send_off: STOP}
  ExternalTemperature:
    kind: sensor
    description: The external Pt100, if there is one
    unit: degC
    value: {ask: IN_PV_03, optional: true}
