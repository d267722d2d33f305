"""What the agent needs to run as a service: its schedule, signals, log, and systemd."""
