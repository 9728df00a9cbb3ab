"""`program`: checks what the user declares, before any run, and gives Pyomo expressions."""

from __future__ import annotations

import numbers
import os
import re
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from pyomo_fle.external.directories import Directories
from pyomo_fle.external.identity import identity_of
from pyomo_fle.external.process import STDERR, STDOUT
from pyomo_fle.external.readings import Match, Reading
from pyomo_fle.external.runner import ProgramFunction, Runner
from pyomo_fle.external.templates import Template
from pyomo_fle.model.outputs import OutputExpressions, Simulation

PathLike = str | os.PathLike[str]
Pattern = str | re.Pattern[str]


def program(
    command: Sequence[PathLike],
    templates: Mapping[str, PathLike],
    outputs: Mapping[str, Pattern | tuple[str, Pattern] | Callable[[Path], Any]],
    *,
    files: Iterable[PathLike] | Mapping[str, PathLike] = (),
    stdin: str | None = None,
    name: str | None = None,
    directory: PathLike | None = None,
    keep_all: bool = False,
    max_kept: int = 50,
) -> ExternalProgram:
    r"""Make a black box of a program that reads input files. Each run has its own directory.

    Calling the result with a Var, an expression or a constant for each field gives a Pyomo
    expression for each output, as with `black_box`::

        amplifier = pyomo_fle.program(
            ["ngspice", "-b", "amp.cir"],
            templates={"amp.cir": "amp.tpl"},
            outputs={"gain": r"gain\s*=\s*(\S+)"},
        )
        m.gain = pyo.Objective(expr=amplifier(r1=m.r1, r2=m.r2).gain, sense=pyo.maximize)

    Args:
        command: The program and its arguments. No shell reads them. Text is passed as it is, and
            a `Path` is made absolute unless it names one of the run's own files.
        templates: For each file to write, the path of its template. A field `{{ r1 }}` gets every
            digit. With a format, as in `{{ r1:10.4g }}`, the value that was written is the point.
        outputs: For each name, a regular expression whose last match in standard output is the
            number, a pair `(file, expression)`, or a function of the run's directory.
        files: Files and directories to copy into each run's directory, under their own names or
            under those that a mapping gives.
        stdin: One of the run's files, to be the program's standard input.
        name: What messages and journals call it. By default, the program's own name.
        directory: Where the runs' directories are made. By default, the temporary directory.
        keep_all: Whether the directories of runs that succeed are kept, like those that fail.
        max_kept: How many directories of failed runs are kept, and how many of the others.
    """
    given = _words(command)
    parsed, copied = _templates(templates), _files(files)
    runner = Runner(
        _resolved(command, {*parsed, *copied}),
        parsed,
        copied,
        None if stdin is None else _input_name(stdin, parsed, copied),
        _readings(outputs),
        _directories(directory, keep_all, max_kept, copied),
        bool(keep_all),
    )
    fields = tuple((runner.names.index(field.name), field) for field in runner.fields)
    name, origin = str(name or PurePath(given[0]).stem), identity_of(runner, given)
    function = ProgramFunction(runner, name, len(outputs), tuple(outputs), origin, fields)
    return ExternalProgram(function, runner.names)


class ExternalProgram:
    """What `program` returns. Call it to get the expressions of its outputs."""

    def __init__(self, function: ProgramFunction, fields: Sequence[str]) -> None:
        self._name, self._fields, self._outputs = function.name, list(fields), list(function.names)
        self._simulation = Simulation(function)

    def __call__(self, /, *unnamed: Any, **arguments: Any) -> OutputExpressions:
        if unnamed:
            example = ", ".join(f"{name}=..." for name in self._fields)
            raise TypeError(f"The program {self._name!r} takes its fields by name: ({example}).")
        faults = [f"the field {n!r} has no argument" for n in self._fields if n not in arguments]
        faults += [f"the argument {n!r} has no field" for n in arguments if n not in self._fields]
        if faults:
            raise ValueError(
                f"In this call of the program {self._name!r}, {', and '.join(faults)}. Give one "
                f"argument for each {{{{ field }}}} of its templates, which hold {self._fields}. "
                "A field takes two braces on each side."
            )
        return self._simulation(*(arguments[name] for name in self._fields))

    def __repr__(self) -> str:
        return f"program({self._name}, fields={self._fields}, outputs={self._outputs})"


def _words(command: Any) -> list[str]:
    words = list(command) if isinstance(command, list | tuple) else []
    if not words or not all(isinstance(word, str | os.PathLike) for word in words):
        raise ValueError(
            "The command must be a list of strings and paths, such as "
            f"['ngspice', '-b', 'amp.cir'], since no shell reads it. It is {command!r}."
        )
    return [os.fsdecode(word) for word in words]


def _resolved(command: Sequence[PathLike], own_files: set[str]) -> tuple[str, ...]:
    first, *arguments = command
    found = shutil.which(_absolute(first)) if not isinstance(first, str) else None
    found = found or shutil.which(os.path.expanduser(first))
    if found is None:
        raise ValueError(
            f"The program {os.fsdecode(first)!r} was not found, or is not executable. Install it "
            "on the PATH, or give its path, such as './simulator'. Each of its arguments is an "
            "item of its own in the list."
        )
    return os.path.abspath(found), *(
        os.fsdecode(word)
        if isinstance(word, str) or PurePath(word).as_posix() in own_files
        else str(_absolute(word))
        for word in arguments
    )


def _absolute(path: PathLike) -> Path:
    # Links stay: a program may go by the name that it was called by.
    return Path(os.path.abspath(os.path.expanduser(path)))


def _inner_name(name: PathLike) -> str:
    """Runs side by side must not share a file."""
    path = PurePath(name)
    if path.anchor or not path.parts or ".." in path.parts:
        raise ValueError(
            f"The file {os.fsdecode(name)!r} is not inside a run's directory. Give a relative "
            "name, such as 'input.dat' or 'case/input.dat'."
        )
    return path.as_posix()


def _by_inner_name(pairs: Iterable[tuple[PathLike, PathLike]]) -> dict[str, Path]:
    sources: dict[str, Path] = {}
    for given, source in pairs:
        if (name := _inner_name(given)) in (*sources, STDOUT, STDERR):
            raise ValueError(f"Two files of a run would be called {name!r}. Give one another name.")
        sources[name] = _absolute(source)
    return sources


def _templates(templates: Any) -> dict[str, Template]:
    if not isinstance(templates, Mapping) or not templates:
        raise ValueError(
            "`templates` must give the template of each file to write, as in "
            f"{{'amp.cir': 'amp.tpl'}}. It is {templates!r}."
        )
    parsed = {}
    for name, source in _by_inner_name(templates.items()).items():
        try:
            parsed[name] = Template.parse(source.read_bytes())
        except OSError as error:
            raise ValueError(
                f"The template of {name!r} cannot be read from {str(source)!r}: {error.strerror}. "
                "Give the path of an existing file."
            ) from None
        except ValueError as error:
            raise ValueError(f"The template {str(source)!r} cannot be used. {error}") from None
    return parsed


def _files(files: Any) -> dict[str, Path]:
    files = [files] if isinstance(files, str | os.PathLike) else files
    named = isinstance(files, Mapping)
    sources = _by_inner_name(files.items() if named else [(_absolute(f).name, f) for f in files])
    for source in sources.values():
        if not source.exists():
            raise ValueError(f"`files` lists {str(source)!r}, which does not exist. Mend the path.")
    return sources


def _input_name(stdin: str, templates: Mapping[str, Template], files: Mapping[str, Path]) -> str:
    name = _inner_name(stdin)
    if name not in templates and not (name in files and files[name].is_file()):
        raise ValueError(f"`stdin` is {stdin!r}, but must be one of {[*templates, *files]}.")
    return name


def _readings(outputs: Any) -> dict[str, Reading]:
    if not (isinstance(outputs, Mapping) and outputs and all(isinstance(n, str) for n in outputs)):
        raise ValueError(
            "`outputs` must say where each output is found, as in "
            rf"{{'gain': r'gain\s*=\s*(\S+)'}}. It is {outputs!r}."
        )
    return {name: _reading(name, given) for name, given in outputs.items()}


def _reading(name: str, given: Any) -> Reading:
    if callable(given):
        function: Callable[[Path], Any] = given
        return function
    file, pattern = (
        given if isinstance(given, tuple | list) and len(given) == 2 else (STDOUT, given)
    )
    text = getattr(pattern, "pattern", pattern)
    if not (isinstance(text, str) and isinstance(file, str | os.PathLike)):
        raise ValueError(
            f"The output {name!r} is {given!r}. Give a pattern, a pair (file, pattern), or a "
            "function of the run's directory."
        )
    try:
        flags = getattr(pattern, "flags", 0) | re.MULTILINE
        return Match(re.compile(text, flags), _inner_name(file))
    except re.error as error:
        raise ValueError(
            f"The pattern of the output {name!r} is no regular expression: {error}. Put a "
            "backslash before brackets and other signs that stand for themselves."
        ) from None


def _directories(
    directory: PathLike | None, keep_all: bool, max_kept: Any, files: Mapping[str, Path]
) -> Directories:
    if not isinstance(max_kept, numbers.Integral) or int(max_kept) < 0:
        raise ValueError(f"`max_kept` must be an integer of at least 0, not {max_kept!r}.")
    if directory is None:
        if keep_all:
            raise ValueError("`keep_all` needs a `directory`, where you will find the runs.")
        return Directories(None, int(max_kept))
    parent = _absolute(directory)
    if parent.exists() and not parent.is_dir():
        raise ValueError(f"`directory` is {str(parent)!r}, which is a file. Give another path.")
    for source in files.values():
        if parent.is_relative_to(source):
            raise ValueError(
                f"`directory` lies in {str(source)!r}, which `files` copies into each run. "
                "Give one outside it."
            )
    return Directories(parent, int(max_kept))
