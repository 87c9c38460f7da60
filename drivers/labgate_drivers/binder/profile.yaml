name: binder
summary: BINDER ovens and climate chambers with the MB1 controller, and the MK 56
basis: captures, other drivers
sources:
  - "ecree-solarflare/ovenctl: ovenctl.py, its notes, and the registers of a real MB1 in four states, in nmbdumps"
  - "SiLab-Bonn/basil: basil/HL/binder_mk53.py and basil/HL/binder_mk56.py"
notes: |
  Connect by RS-422, or with `tcp://HOST:10001`. That port carries RTU frames, so it is no `modbus://` link, and it takes
  only one connection. Other controllers, humidity and CO2 are not covered.

  **Check `controller`**, since the addresses differ. A chamber stays offline while the address of its temperature holds no
  measurement: exactly 0 for `mb1`, or what an MB1 has there for `mk56`. Another controller may still hold a number that
  looks like a temperature.

  On the MB1, Start selects manual mode and Stop selects idle. **Write the setpoint before Start.** While it is idle,
  the chamber shows the setpoint of basic mode, but Start heads for `ManualSetpoint`. A write sets both, and is refused
  while a program runs. The temperature can still rise by several degrees after Stop.

  The MB1's alarm and notice were found by experiment. Read their text at the panel. The door's own bit is left out,
  since it worked on only one of two chambers.

  No source says how to start or stop the MK 56, so do that at its panel.
options:
  controller: {default: mb1, choices: [mb1, mk56], description: The MK 53 has the MB1}
  hottest: {default: 180, limits: [0, 350], description: The highest setpoint in °C. The default is that of the MK 53}
link:
  kind: modbus
  baud: 9600
  framing: 8N1
  word_order: little
  max_gap: 0  # Reading some unused addresses makes the controller stop answering.
nameplate: {manufacturer: BINDER}
identify:  # Read as a float, a whole number below 0x800000 is less than 1e-37, which would be served as 0 °C.
  - {when: {controller: mb1}, holding: 0x11A9, type: uint32, is_not: 0, reason: &wrong that is no temperature; check the option controller}
  - {when: {controller: mk56}, holding: 0x1004, type: uint32, above: 0, below: 8388608, invert: true, reason: *wrong}
capabilities:
  Temperature:
    - when: {controller: mb1}
      kind: controller
      unit: degC
      limits: [-40, "{hottest}"]
      value: {holding: 0x11A9, type: float32}
      setpoint:
        holding: 0x1077
        type: float32
        only_if: {holding: 0x1A22, bit: 10, invert: true, reason: a program is running}
        steps:
          - {holding: 0x1581, type: float32, write: "{}"}
          - {holding: 0x156F, type: float32, write: "{}"}
      switch: {holding: 0x1A22, is_not: 0, on_value: 0x0800}
      alarms: {holding: 0x123D, optional: true, is_not: 0, reason: its panel shows an alarm}
    - kind: controller
      unit: degC
      limits: [-40, "{hottest}"]
      value: {holding: 0x1004, type: float32}
      setpoint: {holding: 0x10B2, type: float32, steps: [{holding: 0x114C, type: float32, write: "{}"}]}
  ManualSetpoint:
    when: {controller: mb1}
    kind: sensor
    description: The temperature that Start heads for
    unit: degC
    value: {holding: 0x1581, type: float32, optional: true}
  Notice:
    when: {controller: mb1}
    kind: sensor
    description: Whether the panel shows a notice, such as that the door is open
    states: [Absent, Present]
    value: {holding: 0x123E, optional: true, is_not: 0}
