"""Export of a script's problem as a co-simulation unit (FMU) of FMI 2.0, with PythonFMU.

`packing` builds the archive, and `unit` is what runs inside it. The interface is `fvhyst fmu`.
"""
