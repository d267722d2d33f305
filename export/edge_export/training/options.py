"""What the engineer asks of training. The command, the recipe and the Python API all end up here."""

from pathlib import Path

from msgspec import Struct

from edge_agent.errors import InputError, suggest
from edge_agent.models.manifest import Setting
from edge_agent.models.registry import MODELS
from edge_agent.monitoring.rules import RULES

METHOD_NAMES = ("auto", *MODELS)
RATES = (1e-6, 0.5)


class Options(Struct, frozen=True, kw_only=True):
    method: str = "auto"
    targets: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    false_alarm_rate: float = 0.01
    rule: str = "calibrated"
    seed: int = 0
    settings: dict[str, Setting] = {}
    regressor: Path | None = None

    def __post_init__(self) -> None:
        if self.method not in METHOD_NAMES:
            raise InputError(f"There is no method {self.method!r}. {suggest(self.method, METHOD_NAMES)}")
        if self.rule not in RULES:
            raise InputError(f"There is no rule {self.rule!r}. {suggest(self.rule, RULES)}")
        if not RATES[0] <= self.false_alarm_rate <= RATES[1]:
            raise InputError(
                f"The false-alarm rate is a share of the rows, from {RATES[0]:f} to {RATES[1]}, "
                f"not {self.false_alarm_rate}. For 1%, write 0.01."
            )
        if not 0 <= self.seed < 2**63:
            raise InputError(f"The seed is a whole number from 0, not {self.seed}.")
        if (self.method == "onnx") != (self.regressor is not None):
            raise InputError("--method onnx and --regressor FILE.onnx go together. Give both, or neither.")
