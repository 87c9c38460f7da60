"""Each kind of instrument, and what its client does.

What it measures keeps changing, so a value tells when it was measured, and each command has a number of its own.
"""

import itertools
import re
from collections import deque
from decimal import Decimal
from pathlib import Path
from typing import ClassVar

from asyncua import ua

from labgate.config import find_driver
from labgate_drivers.astm_e1381.simulator import ANSWER_TIMEOUT
from tests.profiles.support import HOTPLATE

LINK_FAULTS = ("unplug", "power cycle", "silence", "noise", "late", "split", "repeat")
TCP_FAULTS = (*LINK_FAULTS, "half-open")
_SERIAL_NUMBERS = itertools.count(1001)


class Instrument:
    driver = value_path = ""
    entry: ClassVar = {}
    queries = ".*"
    """What it may hear without a call for it."""
    unit, link, faults, has_checksum = "Unit", "pty", LINK_FAULTS, False
    ending = "Abort"
    """The method that ends its runs, unless they end by themselves."""
    finding = None
    """The variable of a completed result that must hold a value which was sent during the run."""
    tender_digit = rb"(?!)"
    """Ends at a digit that only the checksum guards, in a line so long that noise would seldom hit it."""
    is_wanted = False
    """Somebody waits for its next record."""
    prints, may_lose = False, True
    """Whether each value that it sends is to have a result, and whether one is lost if nobody listens."""

    def __init__(self):
        self.simulator = find_driver(self.driver).make_simulator()

    def move(self, count):
        """Called every 0.3 s."""

    def attend(self, received):
        """What a person at the panel does as these bytes come."""

    def truths(self, output):
        """The stable values that this output may stand for."""
        raise NotImplementedError

    def power_cycle(self):
        getattr(self.simulator, "power_cycle", lambda: None)()

    def hurry(self):
        """What a person at the panel does once the trouble is over."""

    async def operate(self, desk, number, chance):
        """One thing that a client does with it."""


class Balance(Instrument):
    unit, value_path, ending, finding = "BalanceUnit", "CurrentWeight/SensorValue", None, "Sample Weight"
    lightest = 50

    def move(self, count):
        """Some loads never settle and some overload, and neither may be Good."""
        balance = self.simulator
        grams = 2 * balance.capacity if count % 16 == 7 else self.lightest + count % 10**5 * balance.readability
        balance.load(grams, "inf" if count % 16 == 15 else 0)

    def truths(self, output):
        balance = self.simulator
        return [balance.net] if balance.stable and not balance.overloaded else []

    async def operate(self, desk, number, chance):
        await desk.start("Register Weight")


class Streaming(Balance):
    driver, queries = "mt-sics", r"I[234]|SIR?|TA|WS"

    def __init__(self):
        super().__init__()
        self.simulator.serial_number = str(next(_SERIAL_NUMBERS))
        self.entry = self.entry | {"serial_number": self.simulator.serial_number}

    async def operate(self, desk, number, chance):
        if chance.random() < 0.4:
            await desk.start("Register Weight")
            return
        grams = Decimal(10_001 + 10 * (number % 40_000)) / 10_000
        await desk.call(f"TA {grams} g", "SetPresetTare", float(grams))


class Polled(Streaming):
    entry, link, faults, lightest = {"acquire": "poll"}, "tcp", TCP_FAULTS, 100

    async def operate(self, desk, number, chance):
        if chance.random() < 0.3:
            await desk.start_at_page(chance, "Register Weight")
        else:
            await super().operate(desk, number, chance)


class Bystander(Streaming):
    def move(self, count):
        self.simulator.load(Decimal(count % 10**6) / 10**4, 0)


class Listened(Balance):
    driver, entry, queries = "toledo-continuous", {"acquire": "listen"}, ""


class Printing(Balance):
    driver, entry, queries, prints = "mt-sics", {"acquire": "print"}, "", True

    def move(self, count):
        if count % 2:
            self.simulator.load(Decimal(count % 10**6) / 10**4, 0)
            self.simulator.press_print()

    def truths(self, output):
        return [Decimal(each.decode()) for each in re.findall(rb"S S +([0-9.]+) g", output)]

    async def operate(self, desk, number, chance):
        """Its results come from the PRINT key."""


class Transmitter(Balance):
    driver, has_checksum, queries = "laumas-tlb", True, r"03 .*|10 00 05 00 01 02 00 00"

    def move(self, count):
        self.simulator.load(100 + Decimal(count % 9000) / 2, "inf" if count % 16 == 15 else 0)

    def power_cycle(self):
        self.simulator.tare, self.simulator.net_mode = Decimal(0), False

    async def operate(self, desk, number, chance):
        if chance.random() < 0.4:
            await desk.start("Register Weight")
            return
        method, code = chance.choice((("SetTare", 7), ("ClearTare", 9)))
        await desk.call(f"10 00 05 00 01 02 00 0{code}", method)


class Bath(Instrument):
    driver, entry, link, faults = "huber-pb", {"period": 0.3}, "tcp", TCP_FAULTS
    value_path, queries = "Temperature/CurrentValue", r"\{M..\*{4}"
    coldest = 10

    def __init__(self):
        super().__init__()
        self.simulator.serial_number = next(_SERIAL_NUMBERS)

    def move(self, count):
        self.simulator.time_scale, self.simulator.bath = 0, self.coldest + count % 20_000 / 100

    def truths(self, output):
        return [self.simulator.bath]

    async def operate(self, desk, number, chance):
        word = 1000 + number % 20_000
        await desk.set(chance, f"{{M00{word:04X}", "Temperature", word / 100)


class Sequenced(Bath):
    entry, link, faults = {"period": 0.3, "allow_unattended": True}, "pty", LINK_FAULTS
    queries = r"\{M..\*{4}|\{M140000"
    """A switch-off may be repeated."""
    coldest = 40

    async def operate(self, desk, number, chance):
        word = 1000 + number % 20_000
        steps = f"set Temperature to {word / 100}\nswitch Temperature on\nhold 1 s\nswitch Temperature off\n"
        await desk.run(chance, steps.encode(), f"{{M00{word:04X}", "{M140001")


class Oven(Instrument):
    """Two share a bus. Their temperatures differ, so a reply that is taken for the other's shows."""

    driver, entry = "eurotherm", {"address": 1, "options": {"changes_per_hour": 100_000}}
    link, has_checksum, value_path, queries = "bus", True, "Temperature/CurrentValue", r"03 .*"

    def __init__(self):
        super().__init__()
        self.simulator.time_scale, self.simulator.address = 0, self.entry["address"]
        self.simulator.modbus_tcp = self.link == "modbus"

    def move(self, count):
        self.simulator.temperature = 1000 * (self.simulator.address - 1) + count % 9000 / 10

    def truths(self, output):
        return [self.simulator.temperature]

    async def operate(self, desk, number, chance):
        word = 500 + number % 3000
        await desk.write(f"06 00 02 {word.to_bytes(2).hex(' ')}", "Temperature/TargetValue", word / 10)


class SecondOven(Oven):
    entry, faults = Oven.entry | {"address": 2}, tuple(each for each in LINK_FAULTS if each != "unplug")


class NetworkOven(Oven):
    """Modbus TCP has no checksum, and leaves noise to TCP's."""

    link, faults = "modbus", tuple(each for each in TCP_FAULTS if each != "noise")


class Incubator(Instrument):
    """A Modbus profile. No other register ever holds a temperature that it has had, so a mistaken reply shows."""

    driver, entry = str(Path(__file__).with_name("incubator.yaml")), {"period": 0.3}
    has_checksum, value_path, queries = True, "Temperature/CurrentValue", r"03 .*"

    def move(self, count):
        self.simulator.time_scale = 0
        for function, lowest in (("Pressure", 1000), ("Temperature", 10), ("Level", 2000)):
            self.simulator.set(function, str(lowest + Decimal(count % 900) / 10))

    def truths(self, output):
        return [self.simulator.tables["holding"][300] / 10]

    async def operate(self, desk, number, chance):
        word = 1100 + number % 1900
        await desk.write(f"06 01 f4 {word.to_bytes(2).hex(' ')}", "Temperature/TargetValue", word / 10)


class Hotplate(Instrument):
    driver, entry, value_path, queries = str(HOTPLATE), {"period": 0.5}, "heater/CurrentValue", r".*\?"

    def move(self, count):
        self.simulator.time_scale = 0
        self.simulator.set("heater", str(20 + Decimal(count % 20_000) / 100))

    def truths(self, output):
        return [Decimal(each.decode()) for each in re.findall(rb"PV ([0-9.]+)", output)]

    async def operate(self, desk, number, chance):
        degrees = (300 + number % 2500) / 10
        await desk.write(f"SP {degrees}", "heater/TargetValue", degrees)


class Circulator(Bath):
    """Its replies are bare numbers, which do not name their question."""

    driver, entry, link, faults, queries = "julabo", {"period": 0.5}, "pty", LINK_FAULTS, r"(?!OUT_).*"

    async def operate(self, desk, number, chance):
        degrees = (1001 + 10 * (number % 1500)) / 100
        await desk.write(f"OUT_SP_00 {degrees}", "Temperature/TargetValue", degrees)


class Stirrer(Instrument):
    driver, entry, value_path, queries = "ika-namur", {"period": 0.5}, "Temperature/CurrentValue", r"IN_.*"

    def move(self, count):
        self.simulator.time_scale, self.simulator.values["2"] = 0, 30 + count % 2500 / 10

    def truths(self, output):
        return [self.simulator.values["2"]]

    async def operate(self, desk, number, chance):
        await desk.write(f"OUT_SP_4 {1 + number % 1500}", "Speed/TargetValue", 1.0 + number % 1500)


class Chamber(Instrument):
    driver, entry, has_checksum, value_path = "watlow-f4", {"period": 0.5}, True, "Temperature/CurrentValue"
    start = "06 0f a2 00 05"
    queries = f"(?!{start}).*"

    def move(self, count):
        self.simulator.settings[901], self.simulator.temperature = 1, count % 300

    def truths(self, output):
        return [round(self.simulator.temperature)]

    async def operate(self, desk, number, chance):
        await desk.run(
            chance, f"ramp to {number % 100} in {1 + 3 * (number % 4 == 0)} s\nend hold\n".encode(), self.start
        )


class Pump(Instrument):
    driver, value_path = "new-era-pump", "Infused/SensorValue"
    queries = r"(?!0RUN).*"
    """Loading and stopping take several commands. Only RUN doses."""

    def move(self, count):
        self.simulator.time_scale = 10

    def truths(self, output):
        totals = re.findall(rb"I([0-9.]+)W[0-9.]+([MU])L", output)
        return [Decimal(total.decode()) / (1000 if unit == b"U" else 1) for total, unit in totals]

    @staticmethod
    def program(number):
        """One in four is long enough to outlast a restart."""
        volume = f"{4 * (number % 4 == 0)}.{300 + number % 600}"
        return f"; {number}\nDIA 26.59\nphase\nFUN RAT\nRAT 6 MM\nVOL {volume}\nDIR INF\n".encode()

    async def operate(self, desk, number, chance):
        await desk.run(chance, self.program(number), "0RUN")


class Reader(Instrument):
    """Each plate has its number in well A1."""

    driver, entry, value_path, queries = "spectramax", {"period": 0.3}, "Drawer/CurrentValue", r"(?!!READ$).*"
    ending, finding = None, "A1"

    def __init__(self):
        super().__init__()
        self.simulator.time_scale, self._plates = 10, itertools.count(1)

    def attend(self, received):
        if b"!READ\r" in received:
            self.simulator.wells["A1"] = 0.1 + next(self._plates) % 30_000 / 10_000

    def move(self, count):
        if count % 16 == 0:
            self.simulator.press_drawer()

    def truths(self, output):
        return [self.simulator.is_open, *map(float, re.findall(rb"\n1:\t([0-9.]+)", output))]

    async def operate(self, desk, number, chance):
        await desk.run(chance, f"wavelength {200 + number % 800}".encode(), "!READ")


class Mill(Instrument):
    """Its operator runs cycles and receives programs. A program counts as heard once the control has stored it."""

    driver, entry, value_path = "haas-serial", {"period": 0.3}, "PartCount/SensorValue"
    queries, ending, finding = r"(?!stored ).*", None, "PartCount"

    def __init__(self):
        super().__init__()
        self.simulator.cycle_seconds, self._counts = 0.8, deque(maxlen=2)

    def move(self, count):
        if self.simulator.condition == "ALARM ON":
            self.simulator.reset()
        if count % 12 == 6:
            self.simulator.cycle_start()

    def attend(self, received):
        mill = self.simulator
        if received.startswith(b"%") and not mill.is_receiving:
            mill.press_receive()
        elif b"Q" in received and mill.is_receiving:  # The transfer was broken off.
            mill.reset()
        if program := mill.programs.pop("O00001", None):
            mill.heard.append(f"stored {program.decode()}")

    def truths(self, output):
        """In a cycle the control says only BUSY, and the count from before it stays Good."""
        said = [int(each) for each in re.findall(rb"PARTS, ([0-9]+)", output)]
        self._counts.extend(each for each in said if each not in self._counts)
        return self._counts if b"BUSY" in output else said

    async def operate(self, desk, number, chance):
        program = f"O00001 ({number})\r\nM30\r\n"
        if chance.random() < 0.3:
            await desk.run(chance, program.encode(), f"stored {program}")


class Chiller(Instrument):
    """Its frames are binary."""

    driver, entry, has_checksum, value_path = "thermo-nc", {"period": 0.5}, True, "Temperature/CurrentValue"
    queries = "(?s)(?!\xf0|\x81).*"

    def move(self, count):
        self.simulator.time_scale, self._degrees = 0, 100 + Decimal(count % 9000) / 10
        self.simulator.set("Temperature", str(self._degrees))

    def truths(self, output):
        return [self._degrees]

    async def operate(self, desk, number, chance):
        word = 1 + number % 899
        await desk.set(chance, "\xf0\x02" + word.to_bytes(2).decode("latin-1"), "Temperature", word / 10)


class Hygrometer(Instrument):
    """Its lines have a checksum, and its temperature has an alarm."""

    driver, has_checksum, value_path = "rotronic-hc2", True, "Humidity/SensorValue"
    entry: ClassVar = {"period": 0.3, "alarms": {"Temperature": {"high": 30}}}
    tender_digit = rb"rdd [^;]*;[0-9]"

    def move(self, count):
        self.simulator.set("Humidity", str(Decimal(count * 37 % 9973) / 100))

    def truths(self, output):
        return [Decimal(each.decode()) for each in re.findall(rb"rdd [^;]*;([0-9.]+);", output)]


class Valve(Instrument):
    driver, entry = "vici-actuator", {"period": 0.3, "options": {"positions": 40}}
    value_path, queries = "Position/CurrentValue", "CP|NP"

    def __init__(self):
        super().__init__()
        self.simulator._fit(40)

    def truths(self, output):
        return [int(each) - 1 for each in re.findall(rb"CP([0-9]+)", output)]

    async def operate(self, desk, number, chance):
        index = ua.Variant(number % 40, ua.VariantType.UInt32)
        await desk.write(f"GO{index.Value + 1}", "Position/TargetValue", index)


class Syringe(Instrument):
    """Its runs are actions."""

    driver, entry, value_path, queries = "cavro-dt", {"period": 0.3}, "Plunger/SensorValue", r"(?!P[0-9]).*"

    def move(self, count):
        self.simulator.set("Plunger", str(count % 3000))

    def truths(self, output):
        return [int(each) for each in re.findall(rb"(?s)/0.([0-9]+)\x03", output)]

    async def operate(self, desk, number, chance):
        if await desk.is_free(chance):
            await desk.start("Draw", f"P{number}R", properties={"Steps": str(number)})


class Meter(Instrument):
    """It has no live value. Each record has a number of its own, and goes to a Measure or is a local result."""

    driver, prints, finding = "mettler-sevencompact", True, "pH"
    pattern = rb"\n([0-9.]+)pH\r"

    def move(self, count):
        if count % 5 == 0 or self.is_wanted:
            self.is_wanted = False
            self.measure(f"S{count}", f"{1 + count / 10**5:.5f}")

    def measure(self, sample, number):
        self.simulator.set("pH", number)
        self.simulator.set("sample", sample)
        self.simulator.press_print()

    def truths(self, output):
        return [Decimal(each.decode()) for each in re.findall(self.pattern, output)]

    async def operate(self, desk, number, chance):
        if await desk.is_free(chance) and chance.random() < 0.5:
            await desk.start("Measure", properties={"Timeout": "10 s"})


class Analyser(Meter):
    """It keeps an order until that is acknowledged. A repeated frame would get it an acknowledgement too many."""

    driver, has_checksum, may_lose, finding = "astm-e1381", True, False, "GLU"
    pattern, faults = rb"R\|1\|\^+GLU\|([0-9.]+)", tuple(each for each in LINK_FAULTS if each != "repeat")

    def measure(self, sample, number):
        if not self.simulator.waiting:
            self.simulator.measure(sample, number)

    def hurry(self):
        analyser = self.simulator
        if analyser._due - analyser.clock < ANSWER_TIMEOUT - 1:
            analyser._due = analyser.clock


class Titrator(Meter):
    """Its software writes a file for each sample."""

    driver, link, faults, may_lose, finding = "file-drop", "folder", ("unplug",), False, "Titre"
    entry: ClassVar = {"options": {"silence": 0.2, "sample": "Sample", "fields": {"Titre": "Titre"}}}
    pattern = rb"Titre: ([0-9.]+)"

    def measure(self, sample, number):
        self.simulator.send(f"Sample: {sample}\r\nTitre: {number}\r\n".encode())


KINDS = {
    "streaming": Streaming,
    "polled": Polled,
    "listened": Listened,
    "printing": Printing,
    "transmitter": Transmitter,
    "bath": Bath,
    "sequenced": Sequenced,
    "oven": Oven,
    "second-oven": SecondOven,
    "network-oven": NetworkOven,
    "incubator": Incubator,
    "hotplate": Hotplate,
    "pump": Pump,
    "reader": Reader,
    "mill": Mill,
    "circulator": Circulator,
    "stirrer": Stirrer,
    "chamber": Chamber,
    "chiller": Chiller,
    "hygrometer": Hygrometer,
    "valve": Valve,
    "syringe": Syringe,
    "meter": Meter,
    "analyser": Analyser,
    "titrator": Titrator,
} | {each: type(each, (Balance,), {"driver": each}) for each in ("and-standard", "ohaus", "radwag", "sartorius-sbi")}
