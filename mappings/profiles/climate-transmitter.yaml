# An invented temperature and humidity transmitter. Take the addresses and scales from your own one's manual.
name: climate-transmitter
period: 5
link: {kind: modbus, baud: 9600, framing: 8N1}
capabilities:
  Temperature:
    kind: sensor
    unit: degC
    limits: [-40, 80]
    value: {input: 1, type: int16, scale: 0.1, no_reading: {0x7FFF: sensor break}}
  Humidity:
    kind: sensor
    unit: "%"
    limits: [0, 100]
    value: {input: 2, type: uint16, scale: 0.1}
