# Each register takes a request of its own, and the replies all have one length.
name: incubator
link: {kind: modbus}
capabilities:
  Pressure:
    kind: sensor
    unit: mbar
    value: {holding: 100, type: int16, scale: 0.1}
  Temperature:
    kind: controller
    unit: degC
    limits: [0, 300]
    value: {holding: 300, type: int16, scale: 0.1}
    setpoint: {holding: 500, type: int16, scale: 0.1}
  Level:
    kind: sensor
    unit: mm
    value: {holding: 700, type: int16, scale: 0.1}
