# A weighing room with two balances. `labgate check mappings/bench.yaml` shows it as understood,
# and docs/mapping.md describes every key.

server:
  host: 127.0.0.1       # This PC only. 0.0.0.0 lets a LIMS on another one connect.
  port: 4840
  insecure: true        # No login and no encryption: whoever reaches the port can tare.

state_dir: state        # Beside this file. It holds the results, so back it up.

instruments:
  # Results are stored under an instrument's name, so choose one that can stay.
  analytical-balance:
    driver: mt-sics
    # A name in /dev/serial/by-id follows its adapter, where /dev/ttyUSB0 can change at each boot.
    link: /dev/serial/by-id/usb-FTDI_FT232R_USB_UART_A50285BI-if00-port0
    serial_number: B000000001     # If cables are swapped, the other balance is refused.
    nameplate:
      manufacturer: Mettler Toledo
    unit: mg
    readability: 0.1              # In mg, like the weights.

  precision-balance:
    driver: sartorius-sbi
    # A serial device server in raw TCP mode. The baud rate and parity are set in that server.
    link: tcp://192.0.2.40:4001
    acquire: print                # Each press of the PRINT key is stored as a result.
    nameplate:                    # Nothing is sent in this mode, so the balance cannot be asked.
      manufacturer: Sartorius
      model: Entris II
      serial_number: "0040000002"
    capacity: 6200
    readability: 0.01
