import pytest

from labgate_drivers.new_era_pump.simulator import PumpSimulator

DOSE = "DIA26.59", "PHN1", "FUNRAT", "RAT6MM", "VOL2", "DIRINF", "PHN2", "FUNSTP", "PHN1"
SAFE_RUN, SAFE_OFF = bytes.fromhex("02 08 30 52 55 4E 44 07 03"), bytes.fromhex("02 08 53 41 46 30 55 43 03")


def ask(pump, *commands, after=0):
    """The replies, without STX and ETX."""
    sent = pump.step("".join(f"{each}\r" for each in commands).encode(), after)
    return sent.replace(b"\x02", b"").replace(b"\x03", b" ").decode().split()


@pytest.fixture
def pump():
    pump = PumpSimulator()
    assert ask(pump, "", *DOSE) == ["00A?R", *["00S"] * len(DOSE)]
    return pump


def test_the_command_that_draws_the_power_on_alarm_is_not_carried_out():
    pump = PumpSimulator()
    assert pump.step(b"0RUN\r", 0) == bytes.fromhex("02 30 30 41 3F 52 03")
    assert ask(pump, "", "v e r") == ["00S", "00SNE1000V3.928"]


def test_a_dose_takes_its_time_and_stp_pauses_then_cancels(pump):
    assert ask(pump, "RUN", "RUN", "VOL1") == ["00I", "00I?NA", "00I?NA"]
    assert ask(pump, "STP", "DIS", after=2.5) == ["00P", "00PI0.250W0.000ML"]
    assert ask(pump, "RUN", after=100) == ["00I"]
    pump.time_scale = 10
    assert ask(pump, "DIS", after=1) == ["00II1.250W0.000ML"]
    assert ask(pump, "DIS", after=1) == ["00SI2.000W0.000ML"]
    assert ask(pump, "RUN", "STP", "STP") == ["00I", "00P", "00S"]


def test_phases_of_an_earlier_program_run_on(pump):
    ask(pump, "PHN2", "FUNPAS5", "PHN3", "FUNPAS0", "PHN4", "FUNRAT", "RAT1MM", "VOL0", "DIRWDR", "RUN")
    assert ask(pump, "PHN", after=21) == ["00T02"]
    assert ask(pump, "PHN", "RUN", after=100) == ["00U03", "00W"]
    assert ask(pump, "DIS", after=60_000) == ["00WI2.000W1000.ML"]


def test_an_endless_loop_of_instant_phases_does_not_hang(pump):
    assert ask(pump, "FUNJMP1", "RUN", "STP")[-1] == "00P"


@pytest.mark.parametrize(
    ("command", "error"),
    [("XYZ", "?"), ("VOL-1", "?"), ("VOL12.345", "?OOR"), ("RAT99MM", "?OOR"), ("PHN42", "?OOR"), ("DIA0", "?OOR")],
)
def test_errors_follow_the_status(pump, command, error):
    assert ask(pump, command) == [f"00S{error}"]


def test_the_bore_chooses_the_volume_unit(pump):
    assert ask(pump, "DIA14", "VOL", "DIA14.01", "VOL", "VOLUL", "VOL")[1::2] == [
        f"00S2.000{unit}" for unit in ("UL", "ML", "UL")
    ]


def test_the_keypad_a_stall_and_a_power_cycle(pump):
    pump.press_start_stop()
    assert ask(pump, "", after=1) == ["00I"]
    pump.stall()
    assert ask(pump, "DIS", "DIS", after=1) == ["00A?S", "00PI0.100W0.000ML"]
    pump.press_start_stop()
    pump.power_cycle()
    assert ask(pump, "DIS", "DIS", "VOL") == ["00A?R", "00SI0.000W0.000ML", "00S2.000ML"]


def test_safe_mode_checks_frames_and_times_out(pump):
    assert pump.step(b"SAF5\r", 0).startswith(b"\x02\x0700S")
    assert pump.step(b"RUN\r", 0) == b""
    assert b"00S?COM" in pump.step(SAFE_RUN.replace(b"\x44", b"\x45"), 0)
    assert b"".join(pump.step(bytes([each]), 0) for each in SAFE_RUN) == bytes.fromhex("02 07 30 30 49 19 DD 03")
    assert pump.step(b"", 4) == b""
    assert b"00A?T" in pump.step(b"", 2)
    assert b"00A?T" in pump.step(SAFE_OFF, 0), "an unasked alarm is not acknowledged"
    assert pump.step(SAFE_OFF, 0) == b"\x0200S\x03"


def test_a_pump_answers_to_its_address_and_to_a_star():
    assert ask(PumpSimulator(address=12), "", "1", "12", "*ADR3", "12", "03") == ["12A?R", "03S", "03S"]


def test_each_mishap_strikes_once(pump):
    pump.mishear("VOL1", "VOL7")
    assert ask(pump, "VOL1", "VOL", "VOL1", "VOL")[1::2] == ["00S7.000ML", "00S1.000ML"]
    pump.lose_command("RUN")
    pump.lose_reply("RUN")
    assert ask(pump, "RUN", "", "RUN", "") == ["00S", "00I"]
    pump.delay_reply("STP", 60)
    assert (ask(pump, "STP"), pump.drive.status) == ([], "P")
