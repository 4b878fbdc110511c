"""What a run reports of its states: the energy balance, probes and the heat flux."""
