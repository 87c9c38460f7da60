name: heidolph-overhead
summary: Heidolph Hei-TORQUE Precision and RZR Control overhead stirrers
basis: other drivers
sources:
  - "croningp/pylabware: heidolph_hei_torque_100_precision.py and heidolph_rzr_2052_control.py"
notes: |
  It is written for the Hei-TORQUE 100 Precision and the RZR 2052 Control. Heidolph's hotplates use other commands.

  The stirrer has no start command, and any speed sets it going. So a speed that is given at rest is sent only with
  Start. It counts as running while its shaft turns, so a stop at the panel shows, and Stop returns when it is at rest.

  labgate never sends `D`, which makes the speed jump to that of the knob, or `C`, which restarts the motor of an RZR.
  Clear a fault at the stirrer. Commands end in CR LF, since an RZR is reported to take any speed as 2000 rpm with CR alone.

  An RZR sometimes sends `SET: 0` unasked. labgate believes that line only if no other setpoint follows within 0.2 s.

  These points are unconfirmed:

  - The unit of the torque, so it has none here. The reply's label suggests N·cm, but the sources say N·mm, and that
    an RZR sends 17 while it shows 1.7.
  - The padding of numbers, the replies to bad commands, and what an RZR does with a speed below 50 rpm.
period: 1
options:
  series:
    description: It sets the lowest speed. An RZR is not asked for its model
    default: hei-torque
    choices:
      hei-torque: {slowest: 10}
      rzr: {slowest: 50}
link: {terminator: CRLF, silence_ms: 200}
unasked: "SET: 0"
nameplate: {manufacturer: Heidolph}
identify:
  - {ask: f, reply: "FLT: {*}"}
  - {ask: T, reply: "{*}HT:{model}", optional: true, when: {series: hei-torque}}
alarms:
  ask: f
  reply: "FLT: {}"
  ok: No Error!
  codes:
    Motor Error!: the motor has a fault
    Motor Temperature!: the motor is too hot
    Overload!: the motor is overloaded
    Stopped Manually!: it was stopped at its panel
capabilities:
  Speed:
    kind: controller
    unit: rpm
    limits: ["{slowest}", 2000]
    value: {ask: r, reply: "RPM: {}"}
    setpoint: {ask: s, reply: "SET: {}", send: "R{:d}", expect: "SET: {}", lines: any}
    setpoint_starts: true
    off_setpoint: 0
    switch: {ask: r, reply: "RPM: {}", is_not: 0, send_off: {send: R0, expect: "SET: {}", lines: any}}
    travel_time: 15
  Torque:
    kind: sensor
    description: The number that the stirrer sends, whose unit is unconfirmed
    value: {ask: m, reply: "NCM: {}"}
