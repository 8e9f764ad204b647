"""The rules on where queries may go and what they may cost. Plans and gateways both take them from here."""
