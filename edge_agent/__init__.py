"""The gateway side of edge-agent."""
