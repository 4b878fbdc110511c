"""Integration in time: the Picard iteration of a stage, the schemes, and the choice of steps."""
