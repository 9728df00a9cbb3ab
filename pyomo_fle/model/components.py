"""Finds a model's active components, and refuses those that fle does not handle."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import Block, Constraint, Objective, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr import RangedExpression
from pyomo.core.pyomoobject import PyomoObject

_GREY_BOX = "ExternalGreyBoxBlock"
# Component types go by name, so that none of Pyomo's extensions has to be imported.
_HANDLED = {
    *("Block", "Constraint", "Objective", "Var", "Expression", "ExternalFunction", _GREY_BOX),
    *("Param", "Set", "RangeSet", "SetOf", "ContinuousSet", "Suffix", "BooleanVar"),
    *("BuildAction", "BuildCheck", "Port", "Connector"),
}
_DISJUNCTIVE = "Transform it first, with TransformationFactory('gdp.bigm'), or solve with GDPopt"
_DISCRETISE = "Discretise the model first, with TransformationFactory('dae.collocation')"
_REMEDIES = {
    "SOSConstraint": "State it with Binary Vars and linear Constraints",
    "LogicalConstraint": "Transform it first, with TransformationFactory('core.logical_to_linear')",
    "Disjunct": _DISJUNCTIVE,
    "Disjunction": _DISJUNCTIVE,
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Arc": "Expand it first, with TransformationFactory('network.expand_arcs')",
    "Complementarity": "Transform it first, with TransformationFactory('mpec.simple_nonlinear')",
}
_MOST_NAMES = 5
_MOST_OBJECTIVES = 3


class Components:
    """The active parts of a model or of a Block."""

    def __init__(self, model: Any) -> None:
        _check_model(model)
        self._blocks = list(_active_blocks(model))
        self.grey_boxes = [block for block in self._blocks if block.ctype.__name__ == _GREY_BOX]
        self.constraints = self._data(Constraint, active=True)
        self.objectives = self._data(Objective, active=True)
        """Empty if a grey box gives the objective, or there is none."""
        _check_objectives(self.objectives, list(filter(_has_objective, self.grey_boxes)))
        if not (self.objectives or self.constraints or self.grey_boxes):
            raise ValueError(
                f"The model {model.name!r} has no active objective and no active constraint, so "
                "there is nothing to solve. Add one, or activate one."
            )

    def declaration_order(self) -> dict[int, int]:
        """The position of each Var, by its id."""
        return {id(var): position for position, var in enumerate(self._data(Var, active=None))}

    def _data(self, ctype: Any, active: bool | None) -> list[Any]:
        # A Reference shows the same component a second time.
        found = {
            id(data): data
            for block in self._blocks
            # Not `component_data_objects`, which fails on the MatrixConstraint of pyomo.core.
            for component in block.component_objects(ctype, active=active, descend_into=False)
            for data in component.values()
            if not active or data.active
        }
        return list(found.values())


def listed(components: Sequence[Any]) -> str:
    """The first few names."""
    names = ", ".join(repr(component.name) for component in components[:_MOST_NAMES])
    more = len(components) - _MOST_NAMES
    return f"{names} and {more} more" if more > 0 else names


def expression_of(component: Any) -> Any:
    """Of an objective or a constraint. A row of a MatrixConstraint keeps none of its own."""
    if hasattr(component, "expr"):
        return component.expr
    return RangedExpression((component.lower, component.body, component.upper), (False, False))


def values_of(component: Any) -> Iterator[tuple[str, Any]]:
    """The names and values in a Param, or the fixed ones in a Var. Other components have none."""
    if component.ctype not in (Param, Var):
        return
    members = [(None, component)]
    if component.parent_component() is component:
        # Reading a Param's defaults would store them, and its index may be vast.
        members = component.sparse_items() if component.ctype is Param else component.items()
    for index, member in members:
        if not isinstance(member, PyomoObject):  # An immutable Param holds plain values.
            yield component.name + index_repr(index), member
        elif member.is_parameter_type() or getattr(member, "fixed", False):
            yield member.name, member(exception=False)


def _has_objective(grey_box: Any) -> bool:
    if getattr(grey_box, "_ex_model", None) is None:
        raise ValueError(
            f"The ExternalGreyBoxBlock {grey_box.name!r} is empty. Call its set_external_model."
        )
    return bool(grey_box.get_external_model().has_objective())


def _check_objectives(objectives: Sequence[Any], grey_boxes: Sequence[Any]) -> None:
    every = [*objectives, *grey_boxes]
    fault = f"The model has {len(every)} active objectives: {listed(every)}."
    if grey_boxes and len(every) > 1:
        raise ValueError(
            f"{fault} That of a grey box must be the only one. Deactivate the others, or make it "
            "an output of the grey box and state an Objective on that."
        )
    if len(every) > _MOST_OBJECTIVES:
        raise ValueError(
            f"{fault} fle finds the trade-off among at most {_MOST_OBJECTIVES}. Deactivate the "
            "others, state them as Constraints with limits, or add some up with weights."
        )


def _check_model(model: Any) -> None:
    if type(model).__module__.startswith("pyomo.core.kernel") or hasattr(model, "child_ctypes"):
        raise ValueError("fle does not read pyomo.kernel models. Build a pyomo.environ model.")
    if not isinstance(model, BlockData):
        raise ValueError(
            f"fle solves a ConcreteModel or one Block, not this {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise ValueError(
            f"The model {model.name!r} is abstract. Solve model.create_instance(data) instead."
        )


def _active_blocks(model: Any) -> Iterator[Any]:
    pending, seen = [model], set()
    while pending:
        block = pending.pop()
        if id(block) in seen:
            continue
        seen.add(id(block))
        yield block
        children = []
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype.__name__
            if kind not in _HANDLED:
                _refuse_if_active(component, kind)
            elif component.ctype is Block or kind == _GREY_BOX:
                children += [child for child in component.values() if child.active]
        pending += reversed(children)


def _refuse_if_active(component: Any, kind: str) -> None:
    members = component.values() if hasattr(component, "values") else [component]
    if any(getattr(member, "active", True) for member in members):
        remedy = _REMEDIES.get(kind, "Deactivate it, or state it with Constraints")
        raise ValueError(f"fle cannot handle the {kind} {component.name!r}. {remedy}.")
