"""Run cacc controller files, in process or as a service. Needs no torch."""

from cacc_serve.contract import Contract, ContractError, Signal
from cacc_serve.controller import Controller, Decision, InputError

__all__ = ["Contract", "ContractError", "Controller", "Decision", "InputError", "Signal"]
