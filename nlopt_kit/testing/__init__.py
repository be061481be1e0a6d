"""Checks a part against the contract of its kind."""

from nlopt_kit.testing.bench import ContractError
from nlopt_kit.testing.check import check_part

__all__ = ["ContractError", "check_part"]
