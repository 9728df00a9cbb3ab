"""The best step on a model, and the merit function that judges it."""
