# A workshop with a CNC mill, a hardening furnace and a parts scale.
# Clients need a trusted certificate and a user: see docs/security.md.

state_dir: /var/lib/labgate

instruments:
  mill:
    driver: haas-serial
    link: tcp://192.0.2.30:4001
    line: {baud: 9600, framing: 7E2, flow: xonxoff}   # As in the device server. It sets the pace of a transfer.
    nameplate: {manufacturer: Haas Automation}
    maintenance:
      Way lube: {description: Refill the way lube tank, every_operating_hours: 200}

  furnace:
    driver: eurotherm
    link: /dev/serial/by-id/usb-FTDI_USB-RS485_Cable_FT7A8B9C-if00-port0
    limits: {Temperature: [20, 1050]}

  parts-scale:
    driver: ohaus
    link: tcp://192.0.2.31:9761                       # The Ranger's Ethernet kit.
    nameplate: {manufacturer: Ohaus, model: Ranger 3000}
    unit: kg
    capacity: 15
