name: bioshake
summary: QInstruments BioShake plate shakers, with plate lock and heater
basis: other drivers
sources:
  - "PyLabRobot/pylabrobot: pylabrobot/qinstruments/bioshake.py"
  - "janelia-python/bioshake_device_python: bioshake_device/bioshake_device.py"
  - "Public drivers of the 3000-T elm and the D30-T elm, for getTempState, the lock state 0 and the description"
notes: |
  It is written for the BioShake 3000, 5000, D30 and Q1. Models with "elm" in their name have a plate lock, and those
  with "T" have a heater; the Q1 has both. A function that the model lacks reads Bad_NoData, unless the options leave it out.

  A stop can clear the speed setpoint. So a speed that is given at rest is kept, and each Start sends it. Stop returns
  while the shaker still brakes, and the lock is refused until it is at home, a few seconds later. A released plate
  shows as Closed.

  With `lock: auto`, a shaker that has never answered `getElmState` is taken to have no lock, and can be started. Give
  `lock: fitted` if it has one, so that it never starts unless it says that the plate is locked.

  These points are unconfirmed:

  - How the Q1 describes itself, and how a model answers a question about a part that it lacks.
  - The form of the error list, which is therefore not read. A shaker with a fault refuses commands.
  - Setpoints below 0 °C on models that cool, which are therefore refused.
period: 1
options:
  max_speed: {type: integer, default: 3000, limits: [200, 5000], description: "In rpm: 2000 for a D30, 5000 for a 5000"}
  lock:
    description: Whether it has a plate lock
    default: auto
    choices: {auto: {may_lack_lock: true}, fitted: {may_lack_lock: false}, none: {may_lack_lock: true}}
  heater: {default: true, description: Whether to serve Temperature}
link:
  terminator: CR
  reply_terminator: CRLF
  expect: {one_of: [ok, Ok, OK]}
  refusals: {"u ->{*}": it does not know the command, "e{*}": it does not accept the command}
nameplate: {manufacturer: QInstruments}
identify:
  - {ask: getDescription, reply: {one_of: ["Q.MTP-{model}", "{*}BIOSHAKE{model}", "{*}BioShake{model}"]}}
  - {ask: getVersion, reply: "{software}", optional: true}
capabilities:
  Speed:
    kind: controller
    unit: rpm
    limits: [200, "{max_speed}"]
    value: {ask: getShakeActualSpeed}
    setpoint:
      ask: getShakeTargetSpeed
      send: "setShakeTargetSpeed{:d}"
      only_if: &locked
        - {ask: getElmState, is: 1, optional: "{may_lack_lock}", reason: the plate is not locked, when: {lock: [auto, fitted]}}
    setpoint_starts: true
    off_setpoint: 0
    switch:
      ask: getShakeState
      on_value: [0, 5, 6]
      off_value: [3, 1, 2, 7, 90, 99]
      send_on: shakeOn
      send_off: {send: shakeOff, timeout: 8}
      only_if: *locked
    travel_time: 10
  Temperature:
    when: {heater: true}
    kind: controller
    unit: degC
    limits: [0, 99]
    value: {ask: getTempActual, optional: true}
    setpoint: {ask: getTempTarget, optional: true, send: "setTempTarget{:d}", send_scale: 0.1}
    switch: {ask: getTempState, optional: true, send_on: tempOn, send_off: tempOff}
  PlateLock:
    when: {lock: [auto, fitted]}
    kind: cover
    value: {ask: getElmState, optional: "{may_lack_lock}"}
    states: {1: locked, 3: closed, 0: moving, 9: error}
    lock: {send: setElmLockPos, timeout: 8, only_if: &at_home {ask: getShakeState, is: 3, reason: it is not at rest}}
    unlock: {send: setElmUnlockPos, timeout: 8, only_if: *at_home}
