name: lakeshore
summary: Lake Shore temperature controllers 335, 336, 340 and 350, and the monitor 218
basis: the maker's driver, emulators
sources:
  - "lakeshorecryotronics/python-driver: lakeshore/temperature_controllers.py and lakeshore/model_336.py"
  - "labmcp-lakeshore 0.1.3, an emulator of the 335, 336 and 350"
  - "ISISComputingGroup/EPICS-DeviceEmulator: lewis_emulators/lakeshore340"
notes: |
  The 336 also listens on TCP port 7777. The 340 and the 218 need `baud: 9600`, and less is confirmed for them.
  Set up the sensors, the control loop and its PID values at the panel.

  **Each heater range has about ten times the power of the one below.** Start always selects `heater_range`, even if
  another was chosen at the panel. It is refused while the input has a fault. Stop turns the heater off.

  The setpoint is in the unit that is chosen for the loop's input, so **`input` must be the one that controls `output`**.
  The 335, 336 and 350 show an alarm if it is not. Kelvin and Celsius both work, but a setpoint in volts or ohms is
  neither read nor written. The 340 must use kelvin, which is also assumed if the instrument does not say.

  A disabled input reads 0 K with no fault, so exactly 0 K is Bad.
period: 1
options:
  series: {default: "336", choices: ["335", "336", "340", "350", "218"], description: The model}
  input:
    default: A
    description: The input that controls the loop
    choices: {A: {place: 1}, B: {place: 2}, C: {place: 3}, D: {place: 4}}
  output: {type: integer, default: 1, limits: [1, 2], description: The loop's heater output}
  heater_range:
    type: integer
    default: 1
    limits: [1, 5]
    description: The range that Start selects. 1 is the lowest, and the 335 and 336 have 3
  inputs: {type: integer, default: 1, limits: [0, 8], description: "How many inputs are sensors: up to 4, or 8 on the 218"}
link: {baud: 57600, framing: 7O1, gap_ms: 50}
nameplate: {manufacturer: Lake Shore}
identify: {ask: "*IDN?", reply: "LSCI,{model},{serial},{software}"}
refused_if: {ask: "*ESR?", bits: {4: the value is out of range, 5: it does not know the command}}
capabilities:
  Temperature:
    - when: {series: ["335", "336", "350"]}
      kind: controller
      unit: K
      limits: &limits [0, 1500]
      value: &controlled
        ask: "KRDG? {input}"
        no_reading: &zero {0: the sensor is disabled}
        faults:
          ask: "RDGST? {input}"
          ok: 0
          bits: &faults {0: invalid reading, 4: under range, 5: over range, 6: the sensor reads zero, 7: sensor over range}
      setpoint:
        ask: "SETP? {output}"
        send: "SETP {output},{:.3f}"
        unit:
          ask: "INTYPE? {input}"
          reply: "{type},{automatic},{span},{compensated},{},{current?}"
          codes: {1: K, 2: degC}
          optional: true
          otherwise: K
      switch:
        ask: "RANGE? {output}"
        is_not: 0
        on_value: "{heater_range}"
        send: "RANGE {output},{:d}"
        only_if: &sound {ask: "RDGST? {input}", is: 0, reason: its input has a fault}
      alarms:
        ask: "OUTMODE? {output}"
        reply: "{mode},{},{at_power_up}"
        optional: true
        is_not: "{place}"
        reason: "output {output} is not controlled by input {input}"
    - when: {series: "340"}
      kind: controller
      unit: K
      limits: *limits
      value: *controlled
      setpoint:
        ask: "SETP? {output}"
        send: "SETP {output},{:.3f}"
        unit: {ask: "CSET? {output}", reply: "{source},{},{*}", codes: {1: K}, optional: true, otherwise: K}
      switch: {when: {output: 1}, ask: "RANGE?", is_not: 0, on_value: "{heater_range}", send: "RANGE {:d}", only_if: *sound}
  HeaterOutput:
    - {when: {series: ["335", "336", "350"]}, kind: sensor, unit: "%", value: {ask: "HTR? {output}"}}
    - {when: {series: "340", output: 1}, kind: sensor, unit: "%", value: {ask: "HTR?", optional: true}}
  "Input{n}":
    when: {series: "218"}
    count: "{inputs}"
    kind: sensor
    unit: K
    value: {ask: "KRDG? {n}", no_reading: *zero, faults: {ask: "RDGST? {n}", ok: 0, bits: *faults}}
  InputA:
    when: {series: &lettered ["335", "336", "340", "350"], inputs: [1, 2, 3, 4, 5, 6, 7, 8]}
    kind: sensor
    unit: K
    value: {ask: "KRDG? A", no_reading: *zero, faults: {ask: "RDGST? A", ok: 0, bits: *faults}}
  InputB:
    when: {series: *lettered, inputs: [2, 3, 4, 5, 6, 7, 8]}
    kind: sensor
    unit: K
    value: {ask: "KRDG? B", no_reading: *zero, faults: {ask: "RDGST? B", ok: 0, bits: *faults}}
  InputC:
    when: {series: *lettered, inputs: [3, 4, 5, 6, 7, 8]}
    kind: sensor
    unit: K
    value: {ask: "KRDG? C", no_reading: *zero, faults: {ask: "RDGST? C", ok: 0, bits: *faults}}
  InputD:
    when: {series: *lettered, inputs: [4, 5, 6, 7, 8]}
    kind: sensor
    unit: K
    value: {ask: "KRDG? D", no_reading: *zero, faults: {ask: "RDGST? D", ok: 0, bits: *faults}}
