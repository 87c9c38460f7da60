"""The contract that every driver keeps, checked by running the real runtime against the driver's simulator."""

from labgate.testing.contract import ContractBroken, check_contract
from labgate.testing.saved import check_transcript

__all__ = ["ContractBroken", "check_contract", "check_transcript"]
