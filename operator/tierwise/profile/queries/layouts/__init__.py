"""The ways in which people keep labelled data, one in each module."""
