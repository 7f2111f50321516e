"""Private: the LPQP solver."""
