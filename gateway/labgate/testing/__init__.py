"""The contract that every driver keeps, checked by running the real runtime against the driver's simulator."""

from labgate.testing.contract import CHECKS, ContractBroken, check_contract

__all__ = ["CHECKS", "ContractBroken", "check_contract"]
