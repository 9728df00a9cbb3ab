"""What follows a descent: the verdict, or another descent."""
