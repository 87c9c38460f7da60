name: ismatec-reglo
summary: Ismatec Reglo ICC peristaltic pumps
basis: a manual
sources:
  - Ismatec, Reglo ICC Operating Manual, 14-036 Rev C, chapters 12 to 18
notes: |
  On RS-232 the address is that of a pump, and all its channels run together. On USB it is that of a channel, so give one
  instrument for each. labgate does not change the way of addressing. Masterflex pumps and the Reglo Digital are not covered.

  `Flow` and `Speed` are two ways to run one motor, and both show whether it runs. **Start selects the mode, and only
  the setpoint of the mode in force has an effect.** `Mode` shows which that is. To change it, stop the pump first.

  The pump measures neither flow nor speed. Its flow and its total are right only if the tube's bore and the calibration are
  right, so set them at the pump. It takes a flow that the tube cannot give, but then does not start.

  Event messages are passed over, so the cause of a stop is not reported. A lost link leaves the pump running.

link:
  terminator: CR
  reply_terminator: CRLF
  bare: ["*", "#", "+", "-"]
  expect: "*"
  refusals: {"#": it did not carry out the command}
address: {range: [1, 8], prefix: "{address}"}
unasked: ["^{*}"]
nameplate: {manufacturer: Ismatec}
identify:  # Any reply could pass for the last two, so two of different forms go first and take a late one.
  - {ask: E, reply: "{:1}"}
  - {ask: f, reply: "{:mmmmE+e}"}
  - {ask: "#", reply: "{model}", optional: true}
  - {ask: xS, reply: "{serial}", optional: true}

capabilities:
  Flow:
    kind: controller
    unit: mL/min
    limits: [0, 50]
    setpoint: {ask: f, reply: "{:mmmmE+e}", send: "f{:mmmm+e}", expect: {one_of: ["{:mmmmE+e}", "{:mmmm+e}", "*"]}}
    switch:
      <<: &running {ask: E, on_value: "+", off_value: "-", send_off: I}
      send_on:
        - M
        - &start
          send: H
          expect: {one_of: ["*", "{answer:1}"]}
          refused_if: {field: answer, codes: {"-": it cannot run with these settings}}
    total: {ask: xG, optional: true}
    total_unit: mL
  Speed:
    kind: controller
    unit: rpm
    limits: [0, 160]
    setpoint: {ask: S, reply: "{}", send: "S{:06d}", send_scale: 0.01}
    switch: {<<: *running, send_on: [L, *start]}
  Direction:
    kind: selector
    states: {J: Clockwise, K: Anticlockwise}
    value: {ask: xD}
    moves: {Clockwise: J, Anticlockwise: K}
  Mode:
    kind: sensor
    states: {L: Speed, M: Flow, O: Volume at a rate, G: Volume over a time, Q: Volume and pause, N: Time, P: Time and pause}
    value: {ask: xM}
  TubeBore:
    kind: sensor
    unit: mm
    value: {ask: "+", reply: {one_of: ["{} mm", "{}"]}, optional: true}
