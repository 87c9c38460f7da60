from decimal import Decimal

import pytest

from tests.profiles.support import Bench

STATED = "{at: 4, plus: 6}"


@pytest.mark.parametrize(
    ("length", "reply", "expect"),
    [
        (STATED, "70 02 {:int16}", "F0 {*}"),
        (STATED, "70 05 {:int16} {*}", "F0 03 {*}"),
        (STATED, "70 02 {:int16}", "F0 {*} 01 02"),
        ("9", "70 {:int16} {*}", "F0 {*}"),
    ],
)
async def test_a_gap_is_filled_to_the_length_of_its_frame(one, length, reply, expect):
    link = f'binary: true, frame: "CA 00 01 {{}}{{checksum:uint8}}", checksum: sum, reply_length: {length}'
    setpoint = f'ask: "70 00", reply: "{reply}", send: "F0 02 {{:int16}}", expect: "{expect}"'
    rig = Bench(one(f"kind: controller, setpoint: {{{setpoint}}}", link))
    await rig["X"].write_setpoint(Decimal(37))
    assert (await rig["X"].read()).setpoint == 37


@pytest.mark.parametrize("link", ["{}", "{last_line: OK}"])
@pytest.mark.parametrize("form", ["S={:.1f}", "S={*}", "S={number}"])
async def test_identify_may_ask_for_the_setpoint_in_another_form(load, link, form):
    driver = load(f"""
        link: {link}
        identify: {{ask: "S?", reply: "{form}"}}
        capabilities:
          X: {{kind: controller, setpoint: {{ask: "S?", reply: "S={{}}", send: "S={{:.1f}}"}}}}
    """)
    rig = Bench(driver)
    await rig.identify()
    await rig["X"].write_setpoint(Decimal("37.5"))
    assert (await rig["X"].read()).setpoint == Decimal("37.5")
