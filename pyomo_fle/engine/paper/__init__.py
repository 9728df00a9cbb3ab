"""The steps and the switch rules of the paper, with its constants."""
