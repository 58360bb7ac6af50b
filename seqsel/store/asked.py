"""Which outputs of a run a question needs, and how its result is put together from them.

A function has one output, which is what it returns. A script has one for each expression. Where a
function's result cannot be kept whole, what the question's metric makes of it is a further output.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from seqsel.adapters.replications import Replications
from seqsel.store.outputs import NESTED, Output, columns_of, output_of, restored

RETURNED = ""
"""The key of what a function returns."""
LACKING = object()
"""Stands for a result that the outputs at hand cannot give."""

Outputs = Mapping[str, Output]
"""By key."""


@dataclass(frozen=True)
class Asked:
    """What one question wants of the runs of one design. It is plain data, and can travel."""

    keys: Mapping[str, str]
    """For a script with several metrics, the key of each by its name. Otherwise it is empty."""
    key: str
    """For any other system, the key of its one output."""
    own_key: str
    """That of what this question's metric picks, should the one output not serve."""
    named: tuple[str, ...]
    """The metrics that the question names."""
    needs_customers: bool
    """Whether totals will not do, as for a share."""

    @property
    def labels(self) -> dict[str, str]:
        """All the keys that may serve, each with what the user has called it."""
        if self.keys:
            return {key: name for name, key in self.keys.items()}
        return {self.key: "", self.own_key: "metric"}

    def taken_from(self, returned: Any, system: Replications) -> tuple[Any, Outputs]:
        """Return the result of a run that has just been made, and the outputs to keep of it.

        The result is the one that those outputs will give later, if they can give any.
        """
        outputs = self._outputs_of(returned)
        are_whole = [output.is_whole for output in outputs.values()]
        is_all_kept = len(outputs) == max(1, len(self.keys)) and all(are_whole)
        if is_all_kept and not self._goes_by_columns(outputs, system):
            return system.picked(returned), outputs
        result = self.result_from(outputs, system)
        if result is not LACKING:
            return result, outputs
        result = system.picked(returned)
        own = output_of(result, self.named)
        if self.keys or own is None or not self._serves(own, self.named):
            return result, outputs
        return restored(own), {**outputs, self.own_key: own}

    def result_from(self, outputs: Outputs, system: Replications) -> Any:
        """Return what `system.result` would, or `LACKING`."""
        if self.keys:
            return self._record_from(outputs)
        if self._goes_by_columns(outputs, system):
            return columns_of(outputs[self.key])
        output = outputs.get(self.key)
        if output is not None and (output.is_whole or self._serves_metric(output, system)):
            return system.picked(restored(output))
        if self.own_key in outputs and self._serves(outputs[self.own_key], self.named):
            return restored(outputs[self.own_key])
        return LACKING

    def _outputs_of(self, returned: Any) -> dict[str, Output]:
        values = {self.key: returned}
        if self.keys:
            values = {key: returned[name] for name, key in self.keys.items()}
        outputs = {}
        for key, value in values.items():
            output = output_of(value)
            if output is not None:
                outputs[key] = output
        return outputs

    def _record_from(self, outputs: Outputs) -> Any:
        record = {}
        for name, key in self.keys.items():
            if key not in outputs or not self._serves(outputs[key], ()):
                return LACKING
            record[name] = restored(outputs[key])
        return record

    def _goes_by_columns(self, outputs: Outputs, system: Replications) -> bool:
        """Whether the result is rows that are only to be added up."""
        output = outputs.get(self.key)
        if output is None or output.shape != "rows" or system.metric is not None:
            return False
        if any(field.kind == NESTED for field in output.fields):
            return False
        return self._serves(output._replace(is_whole=False), self.named)

    def _serves_metric(self, output: Output, system: Replications) -> bool:
        """Whether an output that is not whole has all that will be picked from it."""
        if system.metric is None:
            return self._serves(output, self.named)
        return isinstance(system.metric, str) and self._serves(output, (system.metric,))

    def _serves(self, output: Output, named: tuple[str, ...]) -> bool:
        if output.has_totals and self.needs_customers:
            return False
        return output.is_whole or output.names.issuperset(named)
