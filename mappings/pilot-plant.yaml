# A pilot plant: three units on one RS-485 bus, a chamber behind a Modbus gateway, and a floor scale.
# Clients need a trusted certificate and a user: see docs/security.md.

state_dir: /var/lib/labgate

instruments:
  # One bus: the same link and line, and an address each.
  feed-tank:
    driver: laumas-tlb
    link: &bus /dev/serial/by-id/usb-FTDI_USB-RS485_Cable_FT4D5E6F-if00-port0
    address: 1
    nameplate: {model: TLB}
    unit: kg
    capacity: 500

  tank-heater:
    driver: eurotherm
    link: *bus
    address: 2
    options: {scale: degC, decimals: 1}   # A 3200 does not report these.
    limits: {Temperature: [10, 90]}

  room-climate:
    driver: ./profiles/climate-transmitter.yaml   # A driver with no code.
    link: *bus
    address: 3

  stability-chamber:
    driver: watlow-f4
    link: modbus://192.0.2.21             # Modbus TCP, on port 502.
    address: 1

  filling-scale:
    driver: toledo-continuous
    link: tcp://192.0.2.22:4001           # A serial device server in raw mode.
    options: {checksum: true}
    nameplate: {manufacturer: Mettler Toledo, model: IND231}
    unit: kg
    capacity: 60
    readability: 0.01
    products:                             # Masses are in kg, like the weights.
      drum-25: {name: 25 kg drum, nominal_weight: 25, minus_tolerance: 0, plus_tolerance: 0.25}
    maintenance:
      Weekly check: {every_days: 7, check_weight: 20, tolerance: 0.02}
