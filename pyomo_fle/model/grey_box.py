"""ExternalGreyBoxBlock: one black box for its outputs, its residuals and its objective."""

import threading
from typing import Any

import numpy as np

from pyomo_fle.core.program import Arguments, BlackBox, Outputs
from pyomo_fle.model.callables import origin_of
from pyomo_fle.model.operations import Op
from pyomo_fle.model.reader import Reader
from pyomo_fle.model.returns import several_numbers
from pyomo_fle.model.rows import Row, equality


class _ExternalModel:
    """An external model remembers its inputs, so only one thread at a time may use it."""

    def __init__(self, name: str, model: Any) -> None:
        self._name, self._model = name, model
        self._lock = threading.RLock()
        parts = [
            (model.n_outputs(), "evaluate_outputs", "evaluate_jacobian_outputs"),
            (
                model.n_equality_constraints(),
                "evaluate_equality_constraints",
                "evaluate_jacobian_equality_constraints",
            ),
            (int(model.has_objective()), "evaluate_objective", "evaluate_grad_objective"),
        ]
        self._parts = [part for part in parts if part[0]]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._name, self._model)

    def box(self) -> BlackBox:
        for _, method, _ in self._parts:
            if not self._implements(method):
                raise ValueError(f"The external model of {self._name!r} must implement {method}.")
        has_gradient = all(self._implements(method) for _, _, method in self._parts)
        count = sum(count for count, _, _ in self._parts)
        gradient = self.gradient if has_gradient else None
        model = self._model
        names = [*model.output_names(), *model.equality_constraint_names()]
        names += ["objective"] * bool(model.has_objective())
        return BlackBox(self._name, self, count, gradient, origin_of(model), tuple(map(str, names)))

    def __call__(self, arguments: Arguments) -> Outputs:
        outputs: Outputs = ()
        with self._lock:
            self._model.set_input_values(np.array(arguments, float))
            for count, method, _ in self._parts:
                result = getattr(self._model, method)()
                outputs += several_numbers(result, f"{self._name}.{method}", count)
        return outputs

    def gradient(self, arguments: Arguments) -> list[list[float]]:
        rows: list[list[float]] = []
        with self._lock:
            self._model.set_input_values(np.array(arguments, float))
            for count, _, method in self._parts:
                result = getattr(self._model, method)()
                dense = np.array(result.toarray() if hasattr(result, "toarray") else result, float)
                rows += dense.reshape(count, len(arguments)).tolist()
        return rows

    def _implements(self, method: str) -> bool:
        # Imported here because it is slow to import, and any user of this class has done so.
        from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxModel

        own = getattr(type(self._model), method, None)
        return own is not None and own is not getattr(ExternalGreyBoxModel, method)


def read_grey_box(block: Any, reader: Reader) -> tuple[list[Row], Row | None]:
    """The block's constraints, and its objective if it has one."""
    model = block.get_external_model()
    graph, owner = reader.graph, f"The ExternalGreyBoxBlock {block.name!r}"
    box = reader.boxes.index(model, lambda: _ExternalModel(block.name, model).box())
    call = graph.apply(Op.CALL, [reader.read(var, owner) for var in block.inputs.values()], box)
    reader.box_arguments += block.inputs.values()
    results = (graph.apply(Op.OUTPUT, (call,), p) for p in range(graph.boxes[box].output_count))
    rows = [
        equality(graph, f"{block.name}.outputs[{name}]", reader.read(var, owner), next(results))
        for name, var in zip(model.output_names(), block.outputs.values(), strict=True)
    ]
    for name in model.equality_constraint_names():
        rows.append(Row(f"{block.name}.{name}", next(results), 0.0, 0.0))
    objective = next(results, None)
    return rows, None if objective is None else Row(f"{block.name}.objective", objective)
