"""Names for black boxes and their outputs, which are the same in every run."""

from collections import Counter

from pyomo_fle.core.program import BlackBox, Program


class UniqueNames:
    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def take(self, wanted: str) -> str:
        """The name itself, or with a number after it if it is taken."""
        name = wanted
        while name in self._uses:
            self._uses[wanted] += 1
            name = f"{wanted} #{self._uses[wanted]}"
        self._uses[name] = 1
        return name


def output_names(program: Program) -> tuple[str, ...]:
    """Such as `f`, `reactor.cost`, `residuals[3]` and `reactor.cost (call 2)`."""
    totals, seen = Counter(site.box for site in program.sites), Counter[int]()
    unique, names = UniqueNames(), []
    for site in program.sites:
        seen[site.box] += 1
        call = f" (call {seen[site.box]})" if totals[site.box] > 1 else ""
        names += [unique.take(name + call) for name in _of_one_call(program.boxes[site.box])]
    return tuple(names)


def _of_one_call(box: BlackBox) -> list[str]:
    if box.output_names:
        return [f"{box.name}.{name}" for name in box.output_names]
    if box.output_count == 1:
        return [box.name]
    return [f"{box.name}[{position}]" for position in range(box.output_count)]
