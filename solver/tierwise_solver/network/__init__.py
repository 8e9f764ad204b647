"""The problem as a scaled flow network, which the linear programs and the searches work on."""
