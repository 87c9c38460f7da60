from decimal import Decimal

import pytest

from labgate.sdk import OutOfRange, Template

UNEVEN = Template("{:int16 hex up to 41942}")


@pytest.mark.parametrize(("text", "number"), [("8000", 32768), ("A3D6", 41942), ("A3D7", -23593), ("FFFF", -1)])
def test_only_what_lies_above_the_highest_is_negative(text, number):
    assert (UNEVEN.read(text).number(), UNEVEN.fill(number)) == (number, text)


@pytest.mark.parametrize("number", [41943, -23594])
def test_a_number_that_would_change_its_sign_is_refused(number):
    with pytest.raises(OutOfRange):
        UNEVEN.fill(Decimal(number))


@pytest.mark.parametrize("spec", ["int16 up to 65536", "float32 up to 5", "uint8 up to 5"])
def test_it_needs_a_signed_type_that_holds_the_highest(spec):
    with pytest.raises(ValueError, match="no known format"):
        Template(f"{{:{spec}}}")
