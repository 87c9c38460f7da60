name: chamber
link: {kind: modbus, word_order: little}
identify: {holding: 0, type: text, registers: 4, gives: model}
alarms: {holding: 12, bits: {0: the door is open, 3: water is low}}
capabilities:
  Temperature:
    kind: controller
    unit: degC
    value:
      holding: 10
      type: int16
      decimals: {holding: 11, byte: low}
      unit: {holding: 11, byte: high, codes: {0: degC, 1: degF}}
      faults: {holding: 12, bit: 7, reason: the sensor is broken}
    setpoint:
      holding: 20
      type: float32
      steps: [{holding: 30, type: float32, write: "{}"}, {holding: 32, write: 1}]
    switch: {holding: 40, is_not: 0, on_value: 0x0800}
  Defrost:
    kind: action
    arguments: {Time: {unit: min, limits: [1, 60], default: 10}}
    steps: [{holding: 50, write: "{time}"}, {coil: 1}, {until: {discrete: 1, invert: true}}]
    timeout: 4000
