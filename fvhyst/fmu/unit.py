"""A `Simulation` behind the calls of FMI, which PythonFMU's binary passes on to this class."""

import contextlib
import ctypes
import dataclasses
import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Slave, Real

import fvhyst
from fvhyst._checks import positive
from fvhyst.errors import InputError
from fvhyst.fmu import script
from fvhyst.fmu.manifest import Manifest
from fvhyst.fmu.names import printable
from fvhyst.run import State

_CLOCK_TOLERANCE = 1e-9  # relative; a master's sum of steps differs from ours by its rounding
_PACKING_INSTANCE = "dummyInstance"  # the name that PythonFMU gives the one it describes


def add_reference(target: object) -> None:
    """Make up for a reference that PythonFMU's binary releases without owning it."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(target))


class Unit(Fmi2Slave):
    """One instance of a packed problem.

    Inputs are held over a step, and outputs change only in a step. So no output depends directly
    on an input, and a master finds no algebraic loop through the unit.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        with self._reporting_errors():
            resources = Path(self.resources).absolute()
            manifest = Manifest.read(resources)
            loaded = script.load(
                resources / manifest.script, resources / manifest.folder, manifest.modules
            )
            self._simulation = loaded.problem.simulation(**manifest.settings, history=False)
            self._inputs = dict(self._simulation.inputs)  # for the next step
            self._describe(manifest)

    def _describe(self, manifest: Manifest) -> None:
        self.modelName = manifest.name
        self.description = f"A phase change with hysteresis. Needs fvhyst {fvhyst.__version__}."
        self.default_experiment = DefaultExperiment(0.0, step_size=manifest.settings["dt"])
        for name, key in manifest.inputs.items():
            getter = functools.partial(self._inputs.__getitem__, key)
            setter = functools.partial(self._inputs.__setitem__, key)
            self._add(name, key, causality=Fmi2Causality.input, getter=getter, setter=setter)
        for name, key in manifest.outputs.items():
            getter = functools.partial(self._simulation.__getitem__, key)
            self._add(name, key, causality=Fmi2Causality.output, getter=getter)

    def _add(self, name: str, key: str, **attributes: Any) -> None:
        self.register_variable(Real(name, description=printable(key), **attributes))

    def to_xml(self, model_options: dict[str, str] | None = None) -> Element:
        """The model description, to which PythonFMU adds no dependencies or initial unknowns."""
        root = super().to_xml(model_options or {})
        structure = root.find("ModelStructure")
        initial = SubElement(structure, "InitialUnknowns")
        for output in structure.find("Outputs"):
            output.set("dependencies", "")
            SubElement(initial, "Unknown", output.attrib)
        return root

    def setup_experiment(self, start_time: float, *stop_time_and_tolerance: float | None) -> None:
        """Take the initial state to hold at the master's start time."""
        with self._reporting_errors():
            if positive("The start time", start_time, zero=True) != self._simulation.time:
                shifted = dataclasses.replace(
                    self._simulation.state, time=start_time, _lineage=None
                )
                self._simulation.restore(shifted)

    def do_step(self, current_time: float, step_size: float) -> bool:
        """Advance with the inputs as they were last set."""
        with self._reporting_errors():
            time = self._simulation.time
            slack = _CLOCK_TOLERANCE * abs(step_size)
            if not math.isclose(current_time, time, rel_tol=_CLOCK_TOLERANCE, abs_tol=slack):
                raise InputError(
                    f"The master asks for a step from t = {current_time!r}, but the unit stands at "
                    f"t = {time!r}. To go back, use fmi2GetFMUstate and fmi2SetFMUstate."
                )
            duration = current_time + step_size - time if step_size else 0.0
            self._simulation.advance(duration, **self._inputs)
        return True

    def get_real(self, references: list[int]) -> list[float]:
        """The values of some variables."""
        with self._reporting_errors():
            return super().get_real(references)

    def set_real(self, references: list[int], values: list[float]) -> None:
        """Set some inputs. The next step checks their values."""
        with self._reporting_errors():
            for variable in (self.vars[reference] for reference in references):
                if variable.causality != Fmi2Causality.input:
                    raise InputError(f"{variable.name} is an output, and cannot be set.")
            super().set_real(references, values)

    def _get_fmu_state(self) -> tuple[State, dict[str, float]]:
        return self._simulation.state, dict(self._inputs)

    def _set_fmu_state(self, saved: tuple[State, dict[str, float]]) -> None:
        with self._reporting_errors():
            state, inputs = saved
            self._simulation.restore(state)
            self._inputs.update(inputs)

    @contextlib.contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        """Let an error reach the master as fmi2Fatal.

        PythonFMU's only other status is fmi2Discard, which masters take for a regular end.
        """
        try:
            yield
        except Exception as error:
            if self.instance_name == _PACKING_INSTANCE:
                raise
            # The binary passes the message on only if the master has switched logging on.
            print(f"fvhyst: error in {self.instance_name}: {error}", file=sys.stderr)
            # It releases these on an error, and again when the instance is freed.
            for target in (self, type(self), self.log_queue):
                add_reference(target)
            # The master's logger takes the message as a format of printf.
            raise RuntimeError(str(error).replace("%", "%%")) from error
