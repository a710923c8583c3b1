"""Test an operator against the contract that ours keep."""

from jaxperm.checking._contract import OperatorReport, check_operator

__all__ = ["OperatorReport", "check_operator"]
