"""The module that PythonFMU's binary loads from a unit. Each unit holds a copy of this file.

Units that have been packed import the names below, so those must stay where they are.
"""

from fvhyst.fmu.unit import Unit, add_reference

__all__ = ["Unit"]

# For each instance, the binary of PythonFMU 0.7 runs this file and then releases a reference to its
# globals that it only borrowed. Unless one is added here, the process crashes.
add_reference(globals())
