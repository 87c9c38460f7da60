"""Each kind of instrument. What it measures keeps changing, so a value tells when it was measured."""

import re
from decimal import Decimal

from labgate_drivers.huber_pb.simulator import HuberSimulator
from labgate_drivers.laumas_tlb.simulator import TlbSimulator
from labgate_drivers.mt_sics.simulator import SicsSimulator
from labgate_drivers.new_era_pump.simulator import PumpSimulator


class Streaming:
    driver, entry, tcp, has_checksum = "mt-sics", {}, False, False
    value_path = "CurrentWeight/SensorValue"
    queries = r"I[234]|SIR?|TA"

    def __init__(self):
        self.simulator = SicsSimulator()

    def move(self, count):
        """Some loads never settle and some overload, and neither may be Good."""
        grams = 500 if count % 16 == 7 else 50 + Decimal(count % 10**6) / 10**4
        self.simulator.load(grams, "inf" if count % 16 == 15 else 0)

    def truth(self, output):
        balance = self.simulator
        return balance.net if balance.stable and not balance.overloaded else None

    def power_cycle(self):
        self.simulator.power_cycle()


class Polled(Streaming):
    entry, tcp = {"acquire": "poll"}, True


class Bystander(Streaming):
    def move(self, count):
        self.simulator.load(Decimal(count % 10**6) / 10**4, 0)


class Transmitter(Streaming):
    driver, has_checksum = "laumas-tlb", True
    queries = r"03 .*|10 00 05 00 01 02 00 00"

    def __init__(self):
        self.simulator = TlbSimulator()

    def move(self, count):
        self.simulator.load(100 + Decimal(count % 9000) / 2, "inf" if count % 16 == 15 else 0)

    def power_cycle(self):
        self.simulator.tare, self.simulator.net_mode = Decimal(0), False


class Bath:
    driver, entry, tcp, has_checksum = "huber-pb", {"period": 0.3}, True, False
    value_path = "Temperature/CurrentValue"
    queries = r"\{M..\*{4}"

    def __init__(self):
        self.simulator = HuberSimulator()
        self.simulator.time_scale = 0

    def move(self, count):
        self.simulator.bath = 10 + count % 20_000 / 100

    def truth(self, output):
        return self.simulator.bath

    def power_cycle(self):
        self.simulator.power_cycle()


class Pump:
    driver, entry, tcp, has_checksum = "new-era-pump", {}, False, False
    value_path = "Infused/SensorValue"
    queries = r"(?!0RUN).*"
    """Loading and stopping take several commands. Only RUN doses."""

    def __init__(self):
        self.simulator = PumpSimulator()
        self.simulator.time_scale = 10

    def move(self, count):
        """Its runs do that."""

    def truth(self, output):
        totals = re.findall(rb"I([0-9.]+)W[0-9.]+([MU])L", output)
        return Decimal(totals[-1][0].decode()) / (1000 if totals[-1][1] == b"U" else 1) if totals else None

    def power_cycle(self):
        self.simulator.power_cycle()


KINDS = {"streaming": Streaming, "polled": Polled, "transmitter": Transmitter, "bath": Bath, "pump": Pump}
