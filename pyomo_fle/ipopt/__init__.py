"""The driver of `fle.ipopt`: real Ipopt, through cyipopt, behind the same gateway as `fle`."""
