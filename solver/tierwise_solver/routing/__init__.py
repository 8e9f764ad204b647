"""From an assignment to feasible flows, by one or more routing LPs."""
