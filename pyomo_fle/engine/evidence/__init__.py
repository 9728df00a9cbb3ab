"""What the values show: the points paid for, the noise, ripples and kinks."""
