"""The only code that runs a black box."""
