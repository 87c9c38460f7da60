name: knauer-azura-pump
summary: KNAUER AZURA P 2.1S and P 4.1S piston pumps
basis: a manual, another driver
sources:
  - KNAUER, AZURA Pump P 2.1S/P 4.1S Instructions, V6870, section 6.2.5.3
  - cambiegroup/flowchem, devices/knauer/azura_compact.py and _common.py, for the replies and the line ends
notes: |
  Use RS-232, or the pump's LAN socket with TCP port 10001.

  **No command tells whether the pump runs.** So the on/off state is Uncertain, and a stop by the key or by too much
  pressure is not reported. Watch `Pressure` or `MotorCurrent` for that. The pump does not measure its flow.

  The 10 ml head refuses more than 10 ml/min. Only the P 4.1S has a pressure sensor.

  Set the head's type, the pressure limits and the start mode at the pump. labgate never writes them, and does not lock the
  panel. With start mode 1, the pump starts by itself when the power comes back. A lost link leaves it running.

  The exact replies to `ON` and `OFF` are unconfirmed. With any reply but OK or an error, the outcome is unknown.

link:
  terminator: "\n\r"
  reply_terminator: CR
  expect: {one_of: ["{*}:OK{*}", OK]}
  refusals:
    "{*}ERROR:1{*}": it does not understand the command
    "{*}ERROR:2{*}": the value is out of range
    "{*}ERROR:{*}": it reports an error
nameplate: {manufacturer: KNAUER, model: AZURA pump}
identify: {ask: "HEADTYPE?", reply: "HEADTYPE:{:d}"}

capabilities:
  Flow:
    kind: controller
    unit: mL/min
    limits: [0, 50]
    setpoint: {ask: "FLOW?", reply: "FLOW:{}", send: "FLOW:{:d}", scale: 0.001}
    switch: {send_on: "ON", send_off: "OFF"}
  Pressure:
    kind: sensor
    unit: bar
    value: {ask: "PRESSURE?", reply: "PRESSURE:{}", optional: true}
  MotorCurrent:
    kind: sensor
    description: The motor's current, on the pump's own scale of 0 to 100
    unit: "%"
    value: {ask: "IMOTOR?", reply: "IMOTOR:{}", optional: true}
