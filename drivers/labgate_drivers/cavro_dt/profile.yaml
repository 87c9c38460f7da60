name: cavro-dt
summary: Tecan Cavro XCalibur syringe pumps, and others with the DT protocol
basis: a manual, an emulator
sources:
  - Tecan, Cavro XCalibur Operating Manual, 733085-B, chapter 3
  - labmcp-cavro 0.1.3, an emulator of the XLP 6000
notes: |
  Use RS-232 or RS-485. The address is the position of the address switch plus 1. Higher addresses than 9, the OEM
  protocol and CAN are not covered.

  Run `Initialise` after power-up, after an overload and after a stopped move. **It empties the syringe**, so labgate
  never does it unasked. `Draw` and `Dispense` use the port that `Valve` is at. Stop ends a move of the plunger, but not one
  of the valve. A move whose reply is lost is not sent again, so look at `Plunger` before you repeat it.

  The pump knows only steps. With `syringe`, `Plunger` is in µl, and the actions take a `Volume`, which is rounded to whole
  steps. **Check `stroke` too**, since it differs between models, and fine positioning makes it eight times as large.

options:
  syringe: {default: 0, limits: [0, 50000], description: "The syringe's volume in µl. With 0, all amounts are in steps"}
  stroke: {type: integer, default: 3000, limits: [1, 200000], description: "The steps of a full stroke: 6000 on an XLP 6000"}
  ports: {type: integer, default: 0, limits: [0, 12], description: "The ports of a distribution valve, or 0 for any other valve"}
address: [1, 9]
link:
  terminator: CR
  reply_terminator: CRLF
  command_frame: "/{address}{}"
  reply_frame: "/0{}{ETX}"
  expect: "{answer:uint8}"
requests:
  Q: "{status:uint8}"  # Every reply starts with a status, but only this one tells whether it is busy.
  "?": "{plunger_status:uint8}{position:d}"
identify:  # The firmware is not asked for: a repeated position would pass for it, and look like another pump.
  - {ask: Q, reply: "{*:1}"}
  - {ask: "?", reply: "{*:1}{:d}"}
alarms: &error
  field: status
  bit: 0-3
  codes: &errors
    {1: initialising failed, 2: unknown command, 3: a value is out of range, 4: wrong order of commands, 6: EEPROM failure,
     7: it is not initialised, 9: the plunger is blocked, 10: the valve is blocked, 11: the valve is at bypass, 15: it is busy}

capabilities:
  Busy:
    kind: sensor
    states: [Ready, Busy]
    value: &busy {field: status, bit: 5, invert: true}
    faults: {field: status, bit: 6, invert: true, reason: its status is damaged}
  Plunger:
    - when: {syringe: 0}
      kind: sensor
      description: How far the plunger is drawn
      value: &position
        field: position
        faults: {field: plunger_status, bit: 0-3, is: [1, 7, 9], reason: it must be initialised}
    - {kind: sensor, unit: uL, value: {<<: *position, scale: "{syringe}/{stroke}"}}
  Valve:
    - when: {ports: 0}
      kind: selector
      states: {i: Input, o: Output, b: Bypass}
      value: &valve {ask: "?6", reply: "{*:1}{}"}
      moving: *busy
      moves:
        Input: &command
          send: IR
          only_if: &ready {field: status, bit: 5, reason: it is busy}
          refused_if: {field: answer, bit: 0-3, codes: *errors}
        Output: {<<: *command, send: OR}
        Bypass: {<<: *command, send: BR}
    - {kind: selector, positions: "{ports}", moving: *busy, value: {<<: [*valve, *command], send: "I{:d}R"}}
  Initialise:
    kind: action
    description: Finds the home of the valve and the plunger, which empties the syringe
    steps:  # An old error may show until it is done.
      - {<<: *command, send: ZR, refused_if: {field: answer, bit: 0-3, is: [2, 3, 4, 15], reason: it cannot initialise}}
      - &done {until: {field: status, bit: 5}}
    faults: {field: status, bit: 0-5, above: 32, reason: initialising failed}
    stop: T
  Draw:
    - &in_steps
      <<: &move {kind: action, faults: *error, stop: T, timeout: 1300}
      when: {syringe: 0}
      arguments: {Steps: {limits: [1, 200000]}}
      steps: [{<<: *command, send: "P{steps:d}R"}, *done]
    - &by_volume
      <<: *move
      arguments: {Volume: {unit: uL, limits: [0, "{syringe}"], scale: "{syringe}/{stroke}"}}
      steps: [{<<: *command, send: "P{volume:d}R"}, *done]
  Dispense:
    - {<<: *in_steps, steps: [{<<: *command, send: "D{steps:d}R"}, *done]}
    - {<<: *by_volume, steps: [{<<: *command, send: "D{volume:d}R"}, *done]}
  SetSpeed:
    kind: action
    description: Sets the plunger's top speed for the moves that follow
    arguments: {Speed: {description: Pulses a second, limits: [5, 6000]}}
    steps: [{<<: *command, send: "V{speed:d}R"}, *done]
    faults: *error
