name: polyscience
summary: PolyScience circulators and chillers
basis: a manual, other drivers
sources:
  - "The maker's circulator manual, section 11.1, in infn-epics/chiller-polyscience: docs/12118-30manual.pdf"
  - "Dennis-van-Gils/python-dvg-devices: src/dvg_devices/PolyScience_PD_bath_protocol_RS232.py"
  - "ornl-epics/polyscience: PolyScience.proto"
  - "NSLS-II/polyscience4100: protocol/devPolyScience4100.proto"
  - "CINF/PyExpLabSys: PyExpLabSys/drivers/polyscience_4100.py"
notes: |
  Use a cable with three wires. The baud rate is chosen at the panel: the manual suggests 57600 for circulators, and
  a driver for the 4100 chiller uses 9600. The panel may show °C or °F.

  **The same letters mean different things on circulators and chillers.** With `series: chiller` on a circulator,
  `Flow` would show the low alarm's temperature, and the on/off state would be wrong. The default asks nothing that has
  two meanings, so it also serves a chiller; if that does not answer `RO`, its on/off state is Uncertain.

  A circulator may refuse a setpoint while it is in standby. The setpoint's limits are wider than those of most models,
  so narrow them in the mapping to suit the fluid.

  The sources do not confirm how a negative setpoint is written, what `RR` gives with no probe, or the units of a
  chiller's flow and pressure. Those two are served with no unit.
options:
  series:
    default: circulator
    description: The kind of product
    choices:
      circulator: {running: RO, set: "SS{:06.2f}"}
      chiller: {running: RW, set: "SS{:.1f}"}
  external_probe: {default: false, description: Whether an external probe is plugged in}
link:
  baud: 57600
  terminator: CR
  echo: true
  expect: "!"
  refusals: {"?": it does not accept the command or its value}
setup: SE0
nameplate: {manufacturer: PolyScience}
identify:
  - {ask: RU, reply: {one_of: [C, F]}}
  - {ask: RB, reply: "{software}", optional: true}
alarms: {ask: RF, optional: true, codes: {1: it reports an alarm}}
capabilities:
  Temperature:
    kind: controller
    unit: degC
    limits: [-50, 200]
    value: {ask: RT, unit: &unit {ask: RU, codes: {C: degC, F: degF}}}
    setpoint: {ask: RS, unit: *unit, send: "{set}"}
    switch: {ask: "{running}", optional: true, send: "SO{:d}"}
  ExternalTemperature:
    when: {external_probe: true}
    kind: sensor
    unit: degC
    value: {ask: RR, unit: *unit, optional: true}
  Flow:
    when: {series: chiller}
    kind: sensor
    value: {ask: RL, optional: true}
  Pressure:
    when: {series: chiller}
    kind: sensor
    value: {ask: RK, optional: true}
