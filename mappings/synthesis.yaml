# A fume hood with a jacketed reactor, two feed pumps, a hotplate and a balance, run by a scheduler on another PC.
# Clients need a trusted certificate and a user: see docs/security.md.

server:
  hostnames: [hood-3.lab.example]     # The name by which the scheduler reaches this PC.

state_dir: /var/lib/labgate

instruments:
  reactor-jacket:
    driver: huber-pb
    link: tcp://192.0.2.10:8101       # The Pilot ONE's own Ethernet port.
    nameplate: {manufacturer: Huber, model: Unistat 405}
    options: {sensors: [process, level]}
    limits: {Temperature: [-30, 120]} # What the thermal fluid and the glass allow.
    watchdog: 30                      # The unit raises a fault if labgate is silent for 30 s.

  condenser-chiller:
    driver: julabo
    link: /dev/serial/by-id/usb-FTDI_USB__-__Serial_Converter_FT1A2B3C-if00-port0
    limits: {Temperature: [-10, 25]}
    allow_unattended: true            # It has no watchdog, and may safely run on at these temperatures.

  hotplate:
    driver: ika-namur
    link: /dev/serial/by-id/usb-FTDI_USB__-__Serial_Converter_FT1A2B3C-if01-port0
    options: {probe: true}
    limits: {Temperature: [0, 150], Speed: [0, 800]}
    watchdog: 60

  # Two pumps on one daisy chain: the same link, and the address that is set in each pump.
  feed-a:
    driver: new-era-pump
    link: &chain /dev/serial/by-id/usb-FTDI_USB__-__Serial_Converter_FT1A2B3C-if02-port0
    address: 0
  feed-b:
    driver: new-era-pump
    link: *chain
    address: 1

  reagent-balance:
    driver: and-standard
    link: /dev/serial/by-id/usb-FTDI_USB__-__Serial_Converter_FT1A2B3C-if03-port0
    nameplate: {manufacturer: A&D}
    capacity: 3200
    readability: 0.01
