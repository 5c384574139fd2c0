"""The command line: the only place that wires adapters and the simulator to the agent."""
