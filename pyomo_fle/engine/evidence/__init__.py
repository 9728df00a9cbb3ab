"""What the values show: the points paid for, the noise, kinks and jumps."""
