"""The default method: steps that adapt to the noise, the kinks and the scales that they meet."""
