"""Steps of a short 1D mesh within one kernel, where Python would take most of their time.

The kernel runs the integrators' own source. This package holds what stands in there for the
`Model` and the `Workspace`, whose terms and events are Python objects: the same data in arrays.
A step that needs more, such as a rescue, raises. Python then takes it, with the same result.
"""
