"""One run of a program: from the values of its fields to those of its outputs."""

import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pyomo_fle.core.deadline import Overdue, seconds_left
from pyomo_fle.core.fields import Field
from pyomo_fle.core.program import BlackBox
from pyomo_fle.core.wording import STANDARD_ERROR_ENDS, STANDARD_OUTPUT_ENDS
from pyomo_fle.external.directories import Directories, make_writable, remove
from pyomo_fle.external.process import STDERR, STDOUT, RunFailed, ending, execute
from pyomo_fle.external.readings import Match, Reading, read_outputs
from pyomo_fle.external.templates import Template
from pyomo_fle.model.callables import CheckedFunction

# A history holds 1,000 characters of a failure. The rest is in the directory.
_ENDINGS = {STANDARD_ERROR_ENDS: (STDERR, 350), STANDARD_OUTPUT_ENDS: (STDOUT, 350)}


@dataclass(frozen=True, eq=False)
class Runner:
    """Takes one argument for each of the `names`. It keeps no state, so threads can share it."""

    command: tuple[str, ...]
    templates: Mapping[str, Template]
    """Like `files`, by the name that each has in a run's directory."""
    files: Mapping[str, Path]
    stdin: str | None
    readings: Mapping[str, Reading]
    directories: Directories
    keeps_all: bool

    @property
    def fields(self) -> list[Field]:
        every = (field for template in self.templates.values() for field in template.fields)
        return list(dict.fromkeys(every))

    @cached_property
    def names(self) -> list[str]:
        return sorted({field.name for field in self.fields})

    def __call__(self, *arguments: Any) -> list[float]:
        values = dict(zip(self.names, arguments, strict=True))
        inputs = {name: template.fill(values) for name, template in self.templates.items()}
        directory = self.directories.create()
        try:
            self._prepare(directory, inputs)
            execute(self.command, directory, self.stdin, seconds_left())
            outputs = read_outputs(self.readings, directory)
        except subprocess.TimeoutExpired:
            raise Overdue(self._remains(directory)) from None
        except RunFailed as failure:
            raise RunFailed(f"{failure}. {self._remains(directory)}") from failure.__cause__
        except BaseException:
            remove(directory)
            raise
        if self.keeps_all:
            self.directories.keep(directory, "run")
        else:
            remove(directory)
        return outputs

    def _prepare(self, directory: Path, inputs: Mapping[str, bytes]) -> None:
        for name, source in self.files.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, directory / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, directory / name)
            make_writable(directory)
        # A result of some earlier run, copied along with the files, would pass for this one's.
        for reading in self.readings.values():
            if isinstance(reading, Match):
                (directory / reading.file).unlink(missing_ok=True)
        for name, content in inputs.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).write_bytes(content)

    def _remains(self, directory: Path) -> str:
        """Keep what a failed run left, and tell of it."""
        endings = {stream: ending(directory / file, n) for stream, (file, n) in _ENDINGS.items()}
        kept, most = self.directories.keep(directory, "failed"), self.directories.most_kept
        place = f"is kept: {kept}" if kept else f"is not kept, since max_kept is {most}"
        printed = [stream + text for stream, text in endings.items() if text]
        return "\n".join([f"Its directory {place}", *(printed or ["It printed nothing"])])


@dataclass(frozen=True, eq=False)
class ProgramFunction(CheckedFunction):
    origin: str
    fields: tuple[tuple[int, Field], ...]

    def box(self) -> BlackBox:
        return replace(super().box(), origin=self.origin, fields=self.fields)
