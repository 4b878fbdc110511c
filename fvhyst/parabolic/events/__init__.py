"""What happens between steps, once a temperature or a phase is reached."""
