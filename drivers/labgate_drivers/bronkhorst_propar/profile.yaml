name: bronkhorst-propar
summary: Bronkhorst flow controllers, by ProPar in ASCII
basis: other drivers, the maker's library
sources:
  - "bronkhorst-developer/bronkhorst-propar: propar/__init__.py"
  - "Dennis-van-Gils/python-dvg-devices: src/dvg_devices/Bronkhorst_MFC_protocol_RS232.py"
  - "CINF/PyExpLabSys: PyExpLabSys/drivers/bronkhorst.py"
notes: |
  labgate talks to the instrument on the RS-232 cable, and not to others on its FLOW-BUS. The binary form of ProPar is
  not supported. `labgate probe` finds it only with `--baud 38400`.

  The capacity belongs to the selected fluid, so with a `unit` it is read in each poll and before each write. Normal
  flows (`mln/min`, `ln/min`) and standard flows (`sccm`, `slpm`) are not converted to each other. If the instrument
  does not name the unit of its capacity, labgate takes it to be the option's.

  **A setpoint of 0 is the only "off". Do not count on it to seal a gas line.**

  It is not confirmed that the control mode must be written. labgate does not put the earlier mode back, so
  an analogue setpoint has no effect after the first write.
options:
  unit: {default: "%", description: "That of Flow, such as ln/min. With %, it is a share of the capacity"}
  set_control_mode: {default: true, description: Makes RS-232 the source of the setpoint before the first write}
link:
  baud: 38400
  terminator: CRLF
  expect: ":04{*:2}00{status:02X}{*:2}"
  refusals:
    ":04{*:2}0004{*:2}": it has no such parameter
    ":04{*:2}0001{*:2}": it is busy with another master
    ":04{*:2}0002{*:2}": it does not know the command
    ":04{*:2}0003{*:2}": it has no such process
    ":04{*:2}0005{*:2}": the parameter has another type
    ":04{*:2}0006{*:2}": the value is out of range
    ":04{*:2}000D{*:2}": the parameter can only be read
refused_if: {field: status}
identify:
  - &serial {ask: ":0780047163716300", reply: ":{*:4}027163{*:2}{serial:text hex}"}
  - {ask: ":0780047162716200", reply: ":{*:4}027162{*:2}{model:text hex}", optional: true}
probe: *serial
nameplate: {manufacturer: Bronkhorst}
take_control: [{when: {set_control_mode: true}, send: ":058001010412"}]
requests:
  ":06800401210120": ":06{*:2}020121{flow:int16 hex up to 41942}"
  ":06800401210121": ":06{*:2}020121{target:04X}"
capabilities:
  Flow:
    - when: {unit: "%"}
      kind: controller
      unit: "%"
      limits: [0, 100]
      off_setpoint: 0
      value: {field: flow, scale: 100/32000}
      setpoint: {field: target, scale: 100/32000, send: &write ":0680010121{:04X}"}
    - kind: controller
      unit: "{unit}"
      off_setpoint: 0
      value:
        field: flow
        scale: 1/32000
        times: &capacity {ask: ":068004014D014D", reply: ":08{*:2}02014D{:float32 hex}"}
        unit: &unit
          ask: ":078004017F017F07"
          reply: ":{*:4}02017F{*:2}{:text hex}"
          codes: {mls/min: sccm, ls/min: slpm}
          optional: true
          otherwise: "{unit}"
      setpoint: {field: target, scale: 1/32000, times: *capacity, unit: *unit, send: *write}
